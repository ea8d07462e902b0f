"""A set of files changes as a whole, or not at all."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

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
