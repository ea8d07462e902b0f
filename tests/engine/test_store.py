"""Compiled kernels on disk. Forgetting those in memory stands in for a new process."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxmort import kernels
from jaxmort.engine import compiler, progress, store
from jaxmort.kernels.numerics.lexis import skew
from tests.support import ROOT


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMORT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "_executable", compiler._Executable)
    return tmp_path / "kernels"


def run(columns=2):
    skewed = compiler.call(skew, np.ones((2, columns)))
    np.testing.assert_array_equal(skewed, [[1] * columns + [0], [0] + [1] * columns])


def test_a_kernel_is_compiled_once_for_each_shape_and_source(folder, compilations, monkeypatch):
    for columns in (2, 2, 3, 2):
        run(columns)
    assert len(compilations) == len(list(folder.iterdir())) == 2
    monkeypatch.setattr(store, "_environment", lambda: "another release")
    run()
    assert len(compilations) == 3


def test_the_source_of_every_kernel_is_part_of_an_entrys_name():
    functions = [getattr(kernels, name) for name in kernels.__all__ if name.islower()]
    files = {Path(inspect.getfile(inspect.unwrap(function))) for function in functions}
    assert len(files) > 10 and files <= set(store.source_files())


def test_an_entry_that_is_damaged_or_that_others_can_write_is_replaced(folder, compilations):
    run()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    run()
    entry.chmod(0o666)
    run()
    run()
    assert len(compilations) == 3
    folder.chmod(0o777)
    run()
    assert len(compilations) == 4


def test_it_can_be_off_and_keeps_no_foreign_code(folder, monkeypatch):
    assert compiler.call(lambda x: x + 1, 1.0) == 2
    monkeypatch.setenv("JAXMORT_CACHE", "0")
    run()
    assert not folder.exists()


def test_the_entries_unused_for_longest_make_room(folder, compilations, monkeypatch):
    run(2)
    run(3)
    monkeypatch.setattr(store, "MOST_BYTES", 1.2 * sum(e.stat().st_size for e in folder.iterdir()))
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    for columns in (2, 4, 2, 4):
        run(columns)
    assert (len(compilations), len(list(folder.iterdir()))) == (3, 2)


def test_a_new_process_loads_a_kernel_that_calls_lapack():
    script = (
        "import jaxmort as jm; data = jm.example().select(ages=(55, 89), sex='male');"
        "print(jm.fit(data, 'apc', clip_cohorts=3).summary.deviance[0])"
    )
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True)
        assert float(done.stdout) == pytest.approx(1575.756971)


def test_a_long_compilation_is_announced_and_a_short_one_is_not(folder, monkeypatch):
    shown = []
    with progress.showing_compilation(shown.append):
        monkeypatch.setattr(progress, "_LONG_SECONDS", 100)
        run(5)
        assert shown == []
        monkeypatch.setattr(progress, "_LONG_SECONDS", 0)
        run(6)
    assert shown == [True, False]
