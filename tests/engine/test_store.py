"""Compiled kernels on disk. Forgetting those in memory stands in for a new process."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxmort import kernels
from jaxmort._process import kernel_sources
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
    assert len(files) > 10 and files <= set(map(Path, kernel_sources()))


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


def test_an_entry_that_loads_and_cannot_run_costs_a_compilation(folder, compilations, monkeypatch):
    def fails(*_):
        raise RuntimeError("Function not found")

    run()
    with monkeypatch.context() as patched:
        patched.setattr(store, "load", lambda *_: fails)
        run()
    run()
    assert len(compilations) == 2


def python(script, *arguments, cwd=ROOT, **variables):
    command, env = [sys.executable, "-B", "-c", script, *arguments], os.environ | variables
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_cache_of_jax_does_not_poison_the_store(tmp_path):
    """It prints how many kernels were compiled or taken from JAX's cache."""
    script = """
import numpy as np
from jaxmort.engine import compiler
from jaxmort.kernels.numerics.lexis import skew
calls, compile = [], compiler._Executable._compile
def counted(*given):
    calls.append(compile(*given))  # An attempt whose options this XLA refuses does not count.
    return calls[-1]
compiler._Executable._compile = counted
print(compiler.call(skew, np.ones((2, 2))).sum(), len(calls))
"""
    jax_cache = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    printed = [
        python(script, JAXMORT_CACHE_DIR=str(tmp_path / name), **jax_cache) for name in "abb"
    ]
    assert printed == ["4.0 1", "4.0 1", "4.0 0"]


def test_a_process_that_outlives_an_upgrade_stores_nothing(tmp_path):
    script = """
import pathlib, sys
import numpy as np
from jaxmort.engine.compiler import call
from jaxmort.kernels import probe
if sys.argv[1] == "upgrade":
    pathlib.Path(probe.__file__).write_text("def probe(x): return x + 200")
print(int(call(probe.probe, np.zeros(1))[0]))
"""
    copy = shutil.copytree(ROOT / "jaxmort", tmp_path / "jaxmort")
    (copy / "kernels/probe.py").write_text("def probe(x): return x + 1")
    variables = {"JAXMORT_CACHE_DIR": str(tmp_path / "store"), "PYTHONPATH": str(tmp_path)}
    printed = [python(script, step, cwd=tmp_path, **variables) for step in ("upgrade", "later")]
    assert printed == ["1", "200"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_gets_an_error():
    script = """
import os, signal
import jaxmort as jm
jm.lee_carter(jm.example())
if os.fork() == 0:
    signal.alarm(60)
    try:
        jm.lee_carter(jm.example().select(ages=(50, 90)))
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    assert "forked after JAX had started" in python(script)
