"""Smoothing, ungrouping, laws and gaps, in batches, against R's recorded times and NumPy."""

import json
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import jaxmort as jm
from bench import graduation_baselines as baselines
from bench.against_numpy import within
from bench.harness import Race, hmd, workload
from jaxmort.data.series import Counts
from jaxmort.graduation.law_declarations import LAWS, rough_line
from tests.graduation.support import selected

CASES = Path(__file__).parent.parent / "tests/reference/methods.json"
_SLOW_IN_R = 0.05


def _copies(data: jm.MortalityData, count: int) -> jm.MortalityData:
    copies = (
        replace(series, population=f"P{number:03}") for number in range(count) for series in data
    )
    return jm.MortalityData(tuple(copies))


def _call_of(case: dict, data: jm.MortalityData) -> Callable[[], object]:
    """The call with its main table built."""
    method, options, selection = case["method"], dict(case["options"]), case["selection"]
    if method == "decompose":
        years = {name: selection[name] for name in ("first_year", "second_year")}
        return partial(jm.decompose, data, **years, **options)
    if method == "life_table":
        return lambda: jm.life_table(data.pool_years(options["pool_years"]), level=options["level"])
    if method == "ungroup":
        return lambda: jm.ungroup(data, **options).frame
    if (horizon := options.pop("horizon", None)) is not None:
        return lambda: jm.forecast(getattr(jm, method)(data, **options), horizon).rates
    return lambda: getattr(jm, method)(data, **options).fitted


@workload("recorded")
def recorded(folder: Path) -> list[Race]:
    """Each case that took R over 0.05 s, as a batch of copies. R's times are from another host."""
    races = []
    for case in json.loads(CASES.read_text()):
        seconds, options = case["peer_cpu_seconds"] or 0, case["options"]
        if seconds > _SLOW_IN_R:
            is_forecast = "horizon" in options
            count = 16 if options.get("over") == "both" else 32 if is_forecast else 128
            ours = _call_of(case, _copies(selected(case["selection"]), count))
            race = Race(ours, None, lambda *_: "by the tests", 50 if is_forecast else 20, runs=3)
            races.append(replace(race, name=case["id"], recorded=count * seconds))
    return races


def _columns(data: jm.MortalityData, every: int) -> list[Counts]:
    deaths, exposure = (np.hstack([series.counts[part] for series in data]) for part in (0, 1))
    return list(map(Counts, deaths.T, exposure.T))[::every]


def _sample(
    folder: Path, ages: tuple[int, int], years: tuple[int, int] = (1974, 2012)
) -> jm.MortalityData:
    places = ["AUS", "CAN", "DNK", "FRATNP", "JPN", "NLD", "SWE", "USA"]
    return hmd(folder).select(places, ["female", "male"], ages, years)


@workload("smooth")
def smooth(folder: Path) -> list[Race]:
    """624 curves of 98 ages, and 16 surfaces of 66 ages by 39 years. NumPy does a sample."""
    curves, surfaces = _sample(folder, (1, 98)), _sample(folder, (30, 95))
    columns, grids, basis = (
        _columns(curves, 13),
        [one.counts for one in surfaces][::4],
        baselines.splines(98, 19),
    )

    def race(
        name: str, data: jm.MortalityData, theirs: Callable[[], list], *options: object
    ) -> Race:
        is_curves = data is curves

        def compare(fitted: object, logs: list[np.ndarray]) -> str:
            ours = np.log(fitted.rate.to_numpy())
            ours = ours.reshape(-1, 98)[::13] if is_curves else ours.reshape(16, -1)[::4]
            return within(ours, [grid.T.ravel() for grid in logs], 0.01, "log rates")

        ours = lambda: jm.smooth(data, *options).fitted  # noqa: E731
        return Race(ours, theirs, compare, 3, scale=13 if is_curves else 4, runs=3, name=name)

    return [
        race("P-spline curves", curves, lambda: [baselines.pspline(*of, basis) for of in columns]),
        race(
            "Whittaker curves",
            curves,
            lambda: [baselines.whittaker(*(part[:, None] for part in of)) for of in columns],
            "whittaker",
        ),
        race(
            "P-spline surfaces",
            surfaces,
            lambda: [baselines.pspline_surface(*of) for of in grids],
            "pspline",
            "both",
        ),
        race(
            "Whittaker surfaces",
            surfaces,
            lambda: [baselines.whittaker(*of) for of in grids],
            "whittaker",
            "both",
        ),
    ]


@workload("ungroup")
def ungroup(folder: Path) -> Race:
    """160 years of 22 groups. NumPy does every tenth."""
    bounds = [0, 1, *range(5, 105, 5)]
    data = _sample(folder, (0, 110), (2003, 2012)).group_ages(bounds)
    group = np.searchsorted(bounds, np.arange(111), "right") - 1
    members, basis = (group == np.arange(len(bounds))[:, None]) * 1.0, baselines.splines(111, 55)

    def theirs(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        people = baselines.composite_link(exposure, np.ones(111), members, basis)
        died = people * baselines.composite_link(deaths, people, members, basis)
        return died * (deaths / (members @ died))[group]

    def compare(single: jm.MortalityData, deaths: list[np.ndarray]) -> str:
        ours = [column.deaths[:100] for column in _columns(single, 10)]
        return within(np.log(ours), np.log(deaths)[:, :100], 0.03, "log deaths")

    columns = _columns(data, 10)
    return Race(
        partial(jm.ungroup, data),
        lambda: [theirs(*of) for of in columns],
        compare,
        3,
        scale=10,
        runs=3,
    )


_HAZARDS = {
    "makeham": lambda z, a, b, c: np.exp(a + b * z) + c,
    "siler": lambda z, a1, b1, c, a2, b2: np.exp(a1 - np.exp(b1) * z) + c + np.exp(a2 + b2 * z),
    "heligman-pollard": lambda z, a, b, c, d, e, f, g, h: np.log1p(
        np.exp(a * (z - 0.5 + np.exp(b)) ** np.exp(c))
        + d * np.exp(-np.exp(e) * (np.log(z - 0.5 + 1e-99) - f) ** 2)
        + np.exp(g) * h ** (z - 0.5)
    ),
}


def _law_by_scipy(name: str, columns: list[Counts]) -> list[float]:
    """From our own starts, on our own scales."""
    law, z = LAWS[name], np.arange(len(columns[0].deaths)) + 0.5
    is_logged = np.array([parameter.logged for parameter in law.parameters])
    limits = np.array([parameter[1:3] for parameter in law.parameters], float).T
    deviances = []
    for deaths, exposure in columns:
        rough = rough_line(Counts(deaths[:, None], exposure[:, None]), z, z + law.usual_from)
        starts = np.clip([np.hstack(start) for start in law.starts(rough)], *limits)
        starts, bounds = (np.log(of, out=of.copy(), where=is_logged) for of in (starts, limits))
        deviances.append(
            baselines.law(
                deaths, exposure, lambda values: _HAZARDS[name](z, *values), starts, bounds
            )
        )
    return deviances


@workload("laws")
def laws(folder: Path) -> list[Race]:
    """624 years of three laws, of which SciPy does every 26th; and all the HMD for each law."""

    def no_worse(fit: jm.Fit, deviances: list[float]) -> str:
        excess = (fit.by_year.deviance.to_numpy()[::26] - deviances).max()
        assert excess < 0.1, f"a deviance is {excess:g} higher"
        return f"deviance at most {max(excess, 0):.0e} higher"

    def import_jax() -> None:
        subprocess.run([sys.executable, "-c", "import jax, pandas; jax.devices()"], check=True)

    races = []
    for name in _HAZARDS:
        data = _sample(folder, (LAWS[name].usual_from, 98))
        theirs = partial(_law_by_scipy, name, _columns(data, 26))
        races.append(
            Race(partial(jm.law, data, name), theirs, no_worse, 3, scale=26, runs=2, name=name)
        )
    for name in LAWS:
        ours, count = (
            partial(jm.law, hmd(folder), name),
            lambda fit, _: f"{(fit.by_year.status == 'ok').sum():,} fits",
        )
        races.append(
            Race(ours, import_jax, count, 3, runs=2, name=f"{name}, all the HMD", is_cost=True)
        )
    return races


@workload("apci")
def apci(folder: Path) -> list[Race]:
    """Against our own Plat, on 16 series of 39 years."""

    def race(ages: tuple[int, int]) -> Race:
        data = _sample(folder, ages)
        return Race(
            lambda: jm.apci(data).summary,
            lambda: jm.fit(data, "plat").summary,
            lambda ours, _: f"{(ours.status == 'ok').sum()} ok",
            5,
            name=f"ages {ages[0]}-{ages[1]}",
            is_cost=True,
        )

    return [race((55, 89)), race((20, 100))]
