"""Workloads with a hand-vectorised NumPy or SciPy baseline."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

import jaxmort as jm
from bench import baselines
from bench.harness import Race, hmd, hundred, with_tables, workload

POOL = "USA JPN DEUTW GBRTENW FRATNP ITA ESP AUS CAN NLD PRT AUT BEL CHE SWE NOR DNK FIN ISL"


def within(ours: Any, theirs: Any, tolerance: float, what: str) -> str:
    """Assert that the two agree, and say how closely."""
    gap = np.abs(np.ravel(ours) - np.ravel(theirs)).max()
    assert gap < tolerance, f"{what} differ by {gap:g}"
    return f"{what} within {gap:.0e}"


@workload("poisson")
def poisson(folder: Path) -> Race:
    """100 Poisson Lee-Carter fits, 101 ages by 60 years, with their tables."""
    data = hundred(folder)

    def compare(fit: jm.Fit, theirs: list[Any]) -> str:
        logs = [(a[:, None] + np.outer(b, k)).T for a, b, k in theirs]
        return within(np.log(fit.fitted.rate), logs, 1e-3, "log rates")

    grids = [one.counts for one in data]
    return Race(
        lambda: with_tables(jm.lee_carter(data)),
        lambda: [baselines.poisson_lee_carter(*g) for g in grids],
        compare,
        4,
        8,
        runs=40,
    )


@workload("svd")
def svd(folder: Path) -> Race:
    """100 SVD fits of the same."""
    data = hundred(folder)
    deaths, exposure = np.array([one.counts for one in data]).swapaxes(0, 1)
    rates = np.where(deaths > 0, deaths, 0.5) / np.where(exposure > 0, exposure, 1)
    # NumPy's SVD has no rule for a cell without exposure, so those series are timed, not compared.
    whole = (exposure > 0).all(axis=(1, 2))

    def theirs() -> np.ndarray:
        logs = np.log(rates)
        left = np.linalg.svd(logs - logs.mean(axis=2, keepdims=True), full_matrices=False)[0][
            ..., 0
        ]
        return left / left.sum(axis=1, keepdims=True)

    return Race(
        lambda: with_tables(jm.lee_carter(data, "svd")),
        theirs,
        lambda fit, b: within(fit.by_age.b[whole.repeat(101)], b[whole], 1e-8, "b"),
        goal=3,
        runs=40,
    )


@workload("fan")
def fan(folder: Path) -> list[Race]:
    """Quantiles of e0 over 10,000 paths by 50 years, forecast included."""
    fit = jm.lee_carter(hmd(folder).select("FRATNP", "female", years=(1960, 2019)).open_at(100))
    a, b, k = fit.by_age.a.to_numpy(), fit.by_age.b.to_numpy(), fit.by_year.k.to_numpy()

    def ours() -> Any:
        return jm.simulate(jm.forecast(fit, 50, drift_uncertainty=False), paths=10_000).summary

    def compare(summary: Any, theirs: np.ndarray) -> str:
        return within(summary[["lower", "median", "upper"]].T, theirs, 0.2, "quantiles")

    interpolated = partial(baselines.period_e0_interpolated, a, b, k, 10_000, 50)
    exact = partial(baselines.period_e0_quantiles, a, b, k, 10_000, 50)
    return [
        Race(ours, interpolated, compare, 4, 8, runs=30, name="against interpolation"),
        Race(ours, exact, compare, 15, 50, name="against every table"),
    ]


@workload("exact")
def exact(folder: Path) -> Race:
    """Intervals of cohort e65 for 100 series in each of 50 years: integrated, against our paths."""
    simulate = partial(
        jm.simulate, jm.forecast(jm.lee_carter(hundred(folder))), age=65, kind="cohort"
    )

    def compare(ours: jm.Simulation, theirs: jm.Simulation) -> str:
        quantiles = ["lower", "median", "upper"]
        gaps = (ours.summary[quantiles] - theirs.summary[quantiles]).abs().max(axis=1)
        return within(
            (gaps / theirs.errors.error).mean(), 0, 2, "on average, in the paths' errors,"
        )

    return Race(
        partial(simulate, sampling="exact"), partial(simulate, paths=10_000), compare, 8, 20, runs=3
    )


@workload("saint-fit")
def saint_fit(folder: Path) -> Race:
    """All the trend's starts, its covariance and Denmark's spread; against four BFGS runs."""
    data = hmd(folder).select(POOL.split(), "female", (20, 100), (1933, 2005))
    denmark, (pooled,) = data.select("DNK"), data.pool("pool")
    return Race(
        lambda: with_tables(jm.saint(denmark, data)),
        lambda: [baselines.saint_trend(*pooled.counts, 1933) for _ in range(4)],
        lambda fit, theirs: within(
            fit.summary.trend_deviance[0] / theirs[0][1], 1, 1e-4, "deviance ratios"
        ),
        5,
        15,
    )


@workload("saint-cohort")
def saint_cohort(_: Path) -> Race:
    """100,000 lifetimes of Danish women aged 60 in 2005."""
    given = jm.saint_paper_parameters("female")
    fit = jm.saint_from_parameters(**given)
    flat = jm.saint_from_parameters(**given | {"spread": np.zeros(3)})
    trend = jm.life_table(flat, kind="cohort", age=60, years=2005).mx.to_numpy()
    regressors = fit.by_age.query("age >= 60")[["level", "slope", "curvature"]].to_numpy()
    dynamics = given["spread"], given["var"], given["omega"]
    return Race(
        lambda: (
            jm.simulate(jm.forecast(fit), age=60, kind="cohort", years=2005, paths=100_000).summary
        ),
        lambda: baselines.saint_cohort_expectancy(trend, regressors, *dynamics, 100_000),
        lambda ours, theirs: within(
            ours[["mean", "sd"]], [theirs.mean(), theirs.std()], 0.006, "mean and sd"
        ),
        5,
        8,
    )


def refit_ratio(deaths: np.ndarray, exposure: np.ndarray) -> float:
    """R(S) for one period: the SVD, then Newton's method for all years at once."""
    logs = np.log(deaths / exposure)
    a = logs.mean(axis=1, keepdims=True)
    left, size, right = np.linalg.svd(logs - a, full_matrices=False)
    b, k, base = left[:, 0], size[0] * right[0], exposure * np.exp(a)
    for _ in range(50):
        fitted = base * np.exp(np.outer(b, k))
        step = b @ (deaths - fitted) / ((b * b) @ fitted)
        k = k + step
        if np.abs(step).max() < 1e-6:
            break
    time = np.arange(len(k))
    line = k.mean() + (k[-1] - k[0]) / time[-1] * (time - time.mean())
    fits = (base * np.exp(np.outer(b, index)) for index in (k, line))
    free, linear = (((deaths - fitted) ** 2 / fitted).sum() for fitted in fits)
    return linear / len(b) / (free / (len(b) - 1))


@workload("period-search")
def period_search(folder: Path) -> Race:
    """Booth-Maindonald-Smith for French women, 1950-2019, with the final fit."""
    data = hmd(folder).select("FRATNP", "female", years=(1950, 2019)).open_at(100)
    deaths, exposure = data.series[0].counts
    return Race(
        lambda: with_tables(jm.booth_maindonald_smith(data)),
        lambda: [refit_ratio(deaths[:, start:], exposure[:, start:]) for start in range(68)],
        lambda fit, ratios: within(fit.periods.R, ratios, 1e-5, "R(S)"),
        5,
        runs=40,
    )


def abridged_e0(mx: np.ndarray, male: bool) -> float:
    """The UN's abridged life table, for m(0) as low as projections have it."""
    width, m0 = np.r_[1, 4, np.full(len(mx) - 3, 5)], mx[0]
    slope = np.log(mx[2:] / mx[:-2]) / 10
    ax = np.r_[0, 0, 2.5, 2.5, 2.5 - 25 / 12 * (mx[4:-1] - np.r_[slope[3:-1], slope[-2]])]
    ax[10:] = np.maximum(ax[10:], 0.97)
    lines = (
        (0.14903, -2.05527, 0.04667, 3.88089, 0.31411),
        (0.14929, -1.99545, 0.02832, 3.26021, 0.29915),
    )[male]
    ax[0] = max(lines[0] + lines[1] * m0, min(lines[2] + lines[3] * m0, lines[4]))
    ax[1] = 1.651 - 2.816 * m0 if male else 1.522 - 1.518 * m0
    qx = np.minimum(width * mx[:-1] / (1 + (width - ax) * mx[:-1]), 1)
    lx = np.r_[1, np.cumprod(1 - qx)]
    return lx[:-1] @ (qx / mx[:-1]) + lx[-1] / mx[-1]


def countries(folder: Path) -> tuple[jm.Fit, jm.Targets]:
    """The UN's fit of the 201 countries of WPP 2019, and their projected e0."""
    rows = (
        line.split("\t") for line in (folder / "wpp2019/e0Fproj.txt").read_text().splitlines()[1:]
    )
    data = jm.read(folder / "wpp2019").select(
        [name for code, name, *_ in rows if int(code) < 900], years=(1950, 2015)
    )
    fit = jm.lee_carter(jm.extend_ages(data, 130, "coherent-kannisto"), "un", coherent_sexes=True)
    return fit, jm.read_e0(folder / "wpp2019")


@workload("projection")
def projection(folder: Path) -> Race:
    """201 countries, both sexes, 16 periods; against a root search for each period."""
    fit, targets = countries(folder)
    loadings = fit.by_age.b.to_numpy().reshape(len(fit), -1)
    jobs = [
        (one.rate[:, -1], b, one.sex == "male", targets.series[one.key].e0[0])
        for one, b in zip(fit.data, loadings, strict=True)
    ]

    def solve(base: np.ndarray, b: np.ndarray, male: bool, e0: float) -> np.ndarray:
        return base * np.exp(
            b * brentq(lambda k: abridged_e0(base * np.exp(b * k), male) - e0, -250, 15, xtol=1e-8)
        )

    return Race(
        lambda: jm.project_to_e0(fit, targets, None, male_floor=False).rates,
        lambda: [solve(*job[:3], e0) for job in jobs for e0 in job[3]],
        lambda ours, theirs: within(np.log(ours.rate), np.log(theirs), 1e-3, "log rates"),
        20,
    )
