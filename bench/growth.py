"""Time and memory on all of the data, and at ten times the usual size."""

import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

import jaxmort as jm
from bench.against_numpy import countries
from bench.harness import Race, hmd, hundred, workload
from bench.waiting import all_ok
from jaxmort.engine import compiler


def _copies(folder: Path, count: int) -> tempfile.TemporaryDirectory[str]:
    copies = tempfile.TemporaryDirectory()
    for path in (folder / "hmd").iterdir():
        for number in range(count):
            Path(copies.name, f"C{number}{path.name}").symlink_to(path.resolve())
    return copies


def reading(count: int, folder: Path) -> Race:
    """Read copies of the HMD folder."""
    copies = _copies(folder, count)
    return Race(lambda: len(jm.read(copies.name)), None, lambda size, _: f"{size} series", runs=1)


@workload("auto")
def auto(folder: Path) -> Race:
    """All of the HMD as it comes, against our own Lee-Carter."""
    data = hmd(folder)
    fit_auto, fit_lee_carter = partial(jm.auto, data), partial(jm.lee_carter, data)
    fit_lee_carter()  # Its compilation is no part of this race.
    return Race(fit_auto, fit_lee_carter, lambda fit, _: all_ok(fit.summary, None), runs=7)


def paths(count: int, _: Path) -> Race:
    """An e0 fan of 50 years."""
    future = jm.forecast(jm.lee_carter(jm.example().select(sex="female")))
    return Race(lambda: jm.simulate(future, paths=count).status, None, all_ok, runs=1)


@workload("trajectories")
def trajectories(folder: Path) -> Race:
    """201 countries, both sexes, 1,000 trajectories of e0 that wander about the UN's."""
    fit, targets = countries(folder)
    frame = targets.frame[targets.frame.population.isin(fit.data.populations)]
    wander = np.random.default_rng(0).normal(0, 0.5, (1000, 1, 16)).cumsum(axis=2)
    many = pd.DataFrame(
        {
            name: np.tile(frame[name].to_numpy(object if name != "year" else int), 1000)
            for name in ("population", "sex", "year")
        }
        | {
            "trajectory": np.arange(1000).repeat(len(frame)),
            "e0": (frame.e0.to_numpy().reshape(-1, 16) + wander).ravel(),
        }
    )
    return Race(lambda: jm.project_to_e0(fit, many, "gradual").summary, None, all_ok, runs=0)


@workload("device")
def device(folder: Path) -> Race:
    """24 series by 10,000 paths under the strategy for GPUs, and what returns to the host."""
    future = jm.forecast(jm.lee_carter(jm.MortalityData(hundred(folder).series[:24])))
    to_host = compiler.to_host

    def simulate() -> list[int]:
        with (
            jm.use_device(strategy="whole"),
            patch.object(compiler, "to_host", wraps=to_host) as spy,
        ):
            all_ok(jm.simulate(future).status, None)
        return [
            sum(own.nbytes for own in jax.tree.leaves(call.args)) for call in spy.call_args_list
        ]

    def check(sizes: list[int], _: None) -> str:
        assert sum(sizes) < 5e6, f"{sum(sizes):,} bytes to the host"
        return f"{len(sizes)} calls, {sum(sizes) / 1e3:.0f} kB to the host"

    return Race(simulate, None, check, runs=1)


workload("read")(partial(reading, 1))
workload("read-10x")(partial(reading, 10))
workload("paths-1m")(partial(paths, 10**6))
workload("paths-10m")(partial(paths, 10**7))
