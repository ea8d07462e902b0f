"""Whole processes, as a user waits for them: in times the import of JAX and pandas."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from itertools import cycle
from pathlib import Path

import pandas as pd

from bench.harness import Race, workload

SCRIPT = """
import sys
import jaxmort as jm

folder, first_year = sys.argv[1], int(sys.argv[2])
data = jm.read(f"{folder}/DNK.Deaths_1x1.txt", f"{folder}/DNK.Exposures_1x1.txt")
women = data.select(sex="female", ages=(0, 100), years=(first_year, 2019))
print(jm.simulate(jm.forecast(jm.lee_carter(women))).summary["median"].iloc[-1])
"""


def _python(*arguments: str | Path, store: str | None = None) -> str:
    """The output of a new process, whose store of kernels is empty unless one is named."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"JAXMORT_CACHE_DIR": store or empty}
        # An installed package has its bytecode, and so have JAX and pandas.
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, env=environment, check=True, capture_output=True
        ).stdout.decode()


def imports() -> str:
    """What any script on JAX and pandas must wait for."""
    return _python("-c", "import jax, pandas; jax.devices()")


@workload("script")
def script(folder: Path) -> list[Race]:
    """One country, from its files to a fan of e0. Later runs are on other years than the first."""
    store, other_years = tempfile.TemporaryDirectory(), cycle(["1900", "1935", "1950", "1975"])
    _python("-c", SCRIPT, folder / "hmd", "1960", store=store.name)

    def first() -> str:
        return _python("-c", SCRIPT, folder / "hmd", "1960")

    def later() -> str:
        return _python("-c", SCRIPT, folder / "hmd", next(other_years), store=store.name)

    def check(output: str, _: str) -> str:
        assert 84 < float(output) < 95, output
        return f"e0 in 2069 is {float(output):.1f}"

    return [
        Race(first, imports, check, 1.8, 1.4, runs=5, name="with an empty store", is_cost=True),
        Race(later, imports, check, 1.25, 1.1, runs=5, name="later", is_cost=True),
    ]


def command(*arguments: str | Path, keeps_store: bool = True) -> Callable[[], pd.DataFrame]:
    """A command in a new process, and the summary that it writes. Its store starts empty."""
    scratch = tempfile.TemporaryDirectory()

    def run() -> pd.DataFrame:
        store = f"{scratch.name}/store" if keeps_store else None
        _python("-m", "jaxmort", *arguments, "--out", scratch.name, store=store)
        return pd.read_csv(f"{scratch.name}/summary.csv")

    return run


def all_ok(summary: pd.DataFrame, _: object = None) -> str:
    """A failed series fails the run."""
    assert (summary.status == "ok").all(), "a fit failed"
    return f"{len(summary)} series ok"


@workload("command")
def commands(folder: Path) -> list[Race]:
    """All of the HMD, report included: by Lee-Carter on 1960-2019, and by auto on all years."""
    races = []
    for model, options in (("lee-carter", ["--years", "1960:2019"]), ("auto", ["--model", "auto"])):
        for when, floor, goal in (("with an empty store", 3.5, 2.5), ("later", 2.3, 1.8)):
            run = command("forecast", folder / "hmd", *options, keeps_store=when == "later")
            targets = (floor, goal) if model == "lee-carter" else (None, None)
            races.append(
                Race(run, imports, all_ok, *targets, runs=3, name=f"{model} {when}", is_cost=True)
            )
    return races


@workload("value")
def value(_: Path) -> list[Race]:
    """The made-up fund under auto, with all three capitals."""

    def check(summary: pd.DataFrame, _: str) -> str:
        assert summary.q995[0] > summary.best_estimate[0] > 0
        return f"best estimate {summary.best_estimate[0]:,.0f}"

    first, later = command("value", keeps_store=False), command("value")
    return [
        Race(first, imports, check, 4.5, 3, runs=3, name="with an empty store", is_cost=True),
        Race(later, imports, check, 2.5, 1.8, runs=3, name="later", is_cost=True),
    ]
