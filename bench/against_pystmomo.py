"""Workloads timed against pystmomo, with equal weights and links.

It is a clock and no reference, so ours is only required to reach its deviance or a lower one.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.against_numpy import within
from bench.harness import Race, hmd, hundred, with_tables, workload


def _peer(name: str) -> Any:
    import pystmomo

    if name == "rh":  # Its own rh() also frees the cohort's loading.
        return pystmomo.StMoMo(
            "log", True, (pystmomo.NonParametricAgeFun(),), pystmomo.ConstantAgeFun()
        )
    if name == "plat":
        functions = (np.ones_like, lambda x: x.mean() - x, lambda x: np.maximum(x.mean() - x, 0))
        terms = tuple(pystmomo.CallableAgeFun(lambda x, f=f: f(1.0 * x)) for f in functions)
        return pystmomo.StMoMo("log", True, terms, pystmomo.ConstantAgeFun())
    return getattr(pystmomo, name)(link="log", **({"xc": 110} if name == "m8" else {}))


def _fit_all(name: str, batch: Any) -> list[Any]:
    """The weights are those of our fit, clipped cohorts included."""
    return [
        _peer(name).fit(
            np.nan_to_num(one.deaths),
            np.nan_to_num(one.exposure),
            one.ages.lower,
            one.years.first,
            wxt=1.0 * (one.counts[1] > 0),
        )
        for one in batch
    ]


def _deviances(summary: pd.DataFrame, fits: list[Any]) -> str:
    ours, theirs = (
        summary.deviance[: len(fits)].to_numpy(),
        np.array([fit.deviance for fit in fits]),
    )
    assert (summary.status == "ok").all(), "a fit failed"
    assert not (ours > theirs * (1 + 1e-3)).any(), "pystmomo found a lower deviance"
    medians = f"{np.median(ours):.6g} against {np.median(theirs):.6g}"
    return f"median deviance {medians}; {(summary.status == 'ok').sum()} ok"


@workload("poisson-pystmomo")
def poisson(folder: Path) -> Race:
    """100 Poisson Lee-Carter fits."""
    data = hundred(folder)
    return Race(
        lambda: with_tables(jm.lee_carter(data)),
        lambda: _fit_all("lc", data),
        lambda fit, fits: _deviances(fit.summary, fits),
        200,
        runs=40,
    )


def cohort_model(name: str, folder: Path) -> list[Race]:
    """100 series, ages 55-89, three corner cohorts clipped. The peer's RH is timed on three."""
    data = hundred(folder, (55, 89))

    def fitting(model: str) -> Callable[[], jm.Fit]:
        return lambda: with_tables(jm.age_period_cohort(data, model, clip_cohorts=3))

    def compare(fit: jm.Fit, fits: list[Any]) -> str:
        return _deviances(fit.summary, fits)

    def total_deviance(fit: jm.Fit, _: jm.Fit) -> str:
        return f"total deviance {fit.summary.deviance.sum():,.1f}"

    clipped = data.with_weights(lambda age, year: (year - age >= 1874) & (year - age <= 1961))
    ours, count = fitting(name), 3 if name == "rh" else 100
    theirs = partial(_fit_all, name, clipped.series[:count])
    races = [Race(ours, theirs, compare, 10, scale=100 / count, runs=5)]
    if name == "rh":
        plat = fitting("plat")
        races.append(
            Race(ours, plat, total_deviance, 40, 10, runs=5, name="against plat", is_cost=True)
        )
    return races


for _name in ("cbd", "apc", "rh", "m6", "m7", "m8", "plat"):
    workload(_name)(partial(cohort_model, _name))


@workload("bootstrap")
def bootstrap(folder: Path) -> Race:
    """1,000 Lee-Carter replicates. The peer is timed on 100."""
    import pystmomo

    data = hmd(folder).select("FRATNP", "female", (0, 100), (1960, 2019))
    fit, (peer,) = jm.lee_carter(data), _fit_all("lc", data)

    def compare(ours: jm.Fit, theirs: Any) -> str:
        spread = np.std([one.ax for one in theirs.fits], axis=0, ddof=1)
        return within(
            np.median(ours.intervals.query("name == 'a'").se / spread), 1, 0.1, "ratios of errors"
        )

    theirs = partial(pystmomo.semiparametric_bootstrap, peer, 100, seed=0)
    return Race(lambda: jm.bootstrap(fit, 1000), theirs, compare, 100, scale=10, runs=7)
