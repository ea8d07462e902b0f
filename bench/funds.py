"""Valuing funds, and their capital."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm
from bench import baselines
from bench.harness import Race, hmd, peak_megabytes, workload
from bench.waiting import imports

YEAR, INTEREST = 2020, 0.03


def _danish_men(folder: Path) -> jm.Fit:
    return jm.lee_carter(hmd(folder).select("DNK", "male", ages=(55, 100), years=(1960, YEAR - 1)))


def _pensioners(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    ages, amounts = rng.integers(55, 101, count), rng.lognormal(9, 0.6, count)
    return pd.DataFrame({"sex": "male", "age": ages, "amount": amounts})


@workload("fund")
def fund(folder: Path) -> Race:
    """100,000 members on 50,000 paths. Both sides follow them to age 120."""
    fit, members, paths = _danish_men(folder), _pensioners(100_000), 50_000
    future = jm.forecast(fit, drift_uncertainty=False)
    # The baseline has no closure, so it is given the a and b that ours implies.
    q, k = jm.basis(future).wide().to_numpy()[:, [0, -1]], future.by_year.k.to_numpy()[[0, -1]]
    log_rates = np.log(q / (1 - q / 2))
    b = np.diff(log_rates)[:, 0] / np.diff(k)
    a, past = log_rates[:, 0] - b * k[0], fit.by_year.k.to_numpy()

    def theirs() -> np.ndarray:
        amounts = np.bincount(members.age - 55, members.amount, len(a))
        discount = (1 + INTEREST) ** -np.arange(len(a))
        return baselines.portfolio_values(a, b, past, amounts, discount, paths)

    def compare(ours: np.ndarray, theirs: np.ndarray) -> str:
        mean, sd = abs(ours.mean() / theirs.mean() - 1), abs(ours.std() / theirs.std() - 1)
        assert mean < 5e-4 and sd < 0.02, (mean, sd)
        return f"mean within {mean:.0e}, sd within {sd:.0e}"

    def ours() -> np.ndarray:
        return jm.value(members, future, INTEREST, YEAR, paths=paths).draws

    return Race(ours, theirs, compare, floor=3, goal=10, runs=3)


@workload("one-year")
def one_year(folder: Path) -> Race:
    """5,000 refits at ages 0-100, each with its valuation, against the fits alone."""
    data = hmd(folder).select("DNK", "male", ages=(0, 100), years=(1960, YEAR - 1))
    fit, members, paths = jm.lee_carter(data), _pensioners(100_000), 5000
    future, (deaths, exposure) = jm.forecast(fit), data.series[0].counts
    rates = jm.simulate(future, "rates", years=YEAR, paths=paths).draws
    news = np.random.default_rng(0).poisson(rates.T * exposure[:, -1])
    longer = np.column_stack([exposure, exposure[:, -1]])

    def ours() -> jm.Capital:
        return jm.longevity_capital(members, future, INTEREST, YEAR, "one-year", paths=paths)

    def theirs() -> list[tuple[np.ndarray, ...]]:
        grids = (np.column_stack([deaths, column]) for column in news)
        return [baselines.poisson_lee_carter(grid, longer) for grid in grids]

    def compare(capital: jm.Capital, fits: list[tuple[np.ndarray, ...]]) -> str:
        # Both sides saw the same rates, and deaths of their own.
        steps = [b[75] * (k[-1] - k[-2]) for _, b, k in fits]
        agreement = -np.corrcoef(capital.draws, steps)[0, 1]
        assert agreement > 0.8, agreement
        return f"values and the baseline's new k correlate {agreement:.2f}"

    return Race(ours, theirs, compare, floor=3, runs=1)


def _write_million(path: Path) -> None:
    """Nearly every couple has two birth dates of its own."""
    members, rng = jm.example_portfolio(1_000_000), np.random.default_rng(0)
    gap = rng.normal(0, 3, len(members)).clip(-9, 9)
    for whose, age in (("", members.age), ("partner_", members.age + gap)):
        days = (age * 365.25 + rng.integers(0, 4, len(age))).to_numpy().astype("timedelta64[D]")
        members[f"{whose}birth_date"] = np.datetime64("2025-01-01") - days
    members["partner_sex"] = np.where(members.sex == "male", "female", "male")
    members = members.drop(columns=["age", "partner_age"]).assign(partner_fraction=0.6)
    members.to_csv(path, index=False)


@workload("fund-1m")
def million(_: Path) -> Race:
    """From a CSV: birth dates, a partner each, indexation and monthly payments, on 10,000 paths."""
    future, scratch = jm.forecast(jm.lee_carter(jm.example())), tempfile.TemporaryDirectory()
    with ProcessPoolExecutor(1, get_context("spawn")) as apart:  # Its memory must not count.
        apart.submit(_write_million, Path(scratch.name, "members.csv")).result()

    def ours() -> tuple[int, float]:
        path = Path(scratch.name, "members.csv")
        members = jm.value(path, future, INTEREST, date="2025-09-30", frequency=12).members
        return (members.best_estimate > 0).sum(), peak_megabytes()

    def check(first: tuple[int, float], _: str) -> str:
        assert first[0] == 1_000_000 and first[1] < 1000, first
        return f"1,000,000 members valued in {first[1]:.0f} MB"

    return Race(ours, imports, check, floor=4, runs=3, is_cost=True)
