"""A set of files changes as a whole, or not at all."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import jaxmort as jm
from jaxmort.writers import locks, switching
from jaxmort.writers.atomic import staged
from tests.support import contents

WRITER = """
import sys, time
from pathlib import Path
from jaxmort.writers.atomic import staged
with staged(Path(sys.argv[1])) as staging:
    staging.path_for("table.csv").write_text("new")
    print(flush=True)
    time.sleep(60)
"""


@pytest.mark.parametrize("kind", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_writer_leaves_nothing_behind_for_long(tmp_path, kind):
    (tmp_path / "table.csv").write_text("old")
    (tmp_path / ".mine.part").write_text("someone else's")
    before = contents(tmp_path)
    with subprocess.Popen(
        [sys.executable, "-c", WRITER, tmp_path], stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        writer.send_signal(kind)
    assert writer.returncode == -kind
    assert (contents(tmp_path) == before) == (kind == signal.SIGTERM)
    with staged(tmp_path):
        assert contents(tmp_path) == before


def test_writers_to_one_folder_take_turns(tmp_path):
    order = []

    def write(text):
        with staged(tmp_path) as staging:
            for name in "abc":
                order.append(text)
                staging.path_for(name).write_text(text)
                time.sleep(0.01)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, "123"))
    assert order == sorted(order, key=order.index)
    assert contents(tmp_path) == dict.fromkeys("abc", order[-1].encode())


KILLED = """
import os, signal, sys
from pathlib import Path
from jaxmort.writers import switching
from jaxmort.writers.atomic import staged

left = int(sys.argv[2])
if sys.argv[3] == "no links":
    switching._make_switch = lambda *_: False

def kill_at_last(event, _):
    global left
    if event in ("os.rename", "os.remove", "os.rmdir") and (left := left - 1) == 0:
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill_at_last)
with staged(Path(sys.argv[1])) as staging:
    for name in "abc":
        staging.path_for(name).write_text("new")
"""


@pytest.mark.parametrize("system", ["links", "no links"])
def test_a_kill_at_any_moment_leaves_one_whole_run(tmp_path, system):
    """`b` is a link to another folder, and `c` is new."""
    old, new, seen = {"a": "old", "b": "old"}, dict.fromkeys("abc", "new"), []
    for moment in range(1, 12):
        folder, elsewhere = tmp_path / str(moment), tmp_path / f"b{moment}"
        folder.mkdir()
        for path in (folder / "a", elsewhere):
            path.write_text("old")
        (folder / "b").symlink_to(elsewhere)
        subprocess.run([sys.executable, "-c", KILLED, folder, str(moment), system])
        shown = {path.name: path.read_text() for path in folder.glob("[!.]*") if path.exists()}
        assert shown in (old, new) or (system == "no links" and switching.UNFINISHED in shown)
        with staged(folder):
            assert {path.name: path.read_text() for path in folder.iterdir()} == shown
        assert (folder / "b").is_symlink() and not elsewhere.is_symlink()
        seen.append(shown)
    assert new in seen and (old in seen or system == "no links")


def test_a_file_keeps_its_mode_and_a_link_is_written_through(tmp_path):
    private, link = tmp_path / "private.jaxmort", tmp_path / "link.jaxmort"
    private.touch(mode=0o640)
    link.symlink_to(private)
    jm.save(jm.example(), link)
    assert link.is_symlink() and private.stat().st_mode & 0o777 == 0o640
    assert len(jm.load(private)) == 2


def test_a_writer_that_must_wait_says_so(tmp_path):
    def write():
        with staged(tmp_path) as staging:
            staging.path_for("a").write_text("second")

    with pytest.warns(jm.DataWarning, match="Waiting for") as said, ThreadPoolExecutor(1) as pool:
        with locks.locked(tmp_path):
            waiting = pool.submit(write)
            while not said and not waiting.done():
                time.sleep(0.05)
        waiting.result()
    assert contents(tmp_path) == {"a": b"second"}
