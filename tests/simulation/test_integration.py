"""Integrated distributions, against closed forms and against many random paths."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmort as jm
from tests.support import ABRIDGED, adults, grid, lenient, remade, slow_expectancy, women

pytestmark = lenient
QUANTILES = ["lower", "median", "upper"]
SHARES = np.array([0.025, 0.5, 0.975])


@cache
def lee_carter():
    return jm.forecast(jm.lee_carter(women()))


def test_under_one_index_a_quantile_is_the_life_table_at_that_of_the_index():
    future = jm.forecast(jm.lee_carter(women(ages=(40, 99)).open_at(90)))
    assert (future.fit.by_age.b > 0).all()
    exact = jm.simulate(future, age=40, sampling="exact").summary
    for band, column in (("upper", "lower"), ("rate", "median"), ("lower", "upper")):
        np.testing.assert_allclose(exact[column], slow_expectancy(grid(future.rates, band)), 1e-7)


def test_rates_are_lognormal():
    future = jm.forecast(jm.lee_carter(women(), terms=2), 20)
    exact = jm.simulate(future, "rates", 70, sampling="exact").summary
    bands = future.rates.query("age == 70")
    sd = np.log(bands.upper / bands.rate) / stats.norm.ppf(0.975)
    np.testing.assert_allclose(exact[QUANTILES], bands[["lower", "rate", "upper"]], 1e-6)
    np.testing.assert_allclose(exact["mean"], stats.lognorm.mean(sd, scale=bands.rate), 1e-6)
    np.testing.assert_allclose(exact["sd"], stats.lognorm.std(sd, scale=bands.rate), 1e-5)


CASES = {
    "cohort": (lee_carter, {"age": 65, "kind": "cohort"}),
    "annuity": (lee_carter, {"measure": "annuity", "age": 65, "interest": 0.03}),
    "survival": (lee_carter, {"measure": "survival", "age": 65, "to_age": 90}),
    "two indexes and cohorts": (
        lambda: jm.forecast(jm.age_period_cohort(adults().select(sex="male"), "m6", "logit", 3)),
        {"age": 65, "kind": "cohort"},
    ),
    "auto": (lambda: jm.forecast(jm.auto(women())), {"age": 65}),
    "observed jump-off, age groups": (
        lambda: jm.forecast(jm.lee_carter(women().group_ages(ABRIDGED)), jump_off="observed"),
        {"age": 65},
    ),
    "bootstrap": (lambda: jm.forecast(jm.bootstrap(lee_carter().fit, 20)), {"age": 65}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_quantiles_hold_their_shares_of_many_paths(case):
    make, options = CASES[case]
    future, n_paths = make(), 400_000
    exact = jm.simulate(future, years=2020, sampling="exact", **options)
    drawn = jm.simulate(future, years=2020, paths=n_paths, keep_draws=True, **options)
    assert "rough" not in exact.status.notes[0]
    below = (exact.summary[QUANTILES].to_numpy() > drawn.draws.T).mean(axis=0)
    # Both the paths' own noise, and the error of 100,000 more, which the integral may have.
    noise = np.sqrt(SHARES * (1 - SHARES) * (1 / n_paths + 1 / 100_000))
    assert (np.abs(below - SHARES) < 2.5 * noise).all()
    (sd,) = drawn.summary.sd
    np.testing.assert_allclose(
        exact.summary[["mean", "sd"]], drawn.summary[["mean", "sd"]], atol=0.008 * sd
    )
    assert 0 <= exact.errors.error[0] < 0.01 * sd


def test_the_error_is_that_between_seeds():
    options = {"age": 65, "kind": "cohort", "years": 2020, "sampling": "exact"}
    runs = [jm.simulate(lee_carter(), seed=seed, **options) for seed in range(20)]
    spread = pd.concat(run.summary for run in runs)[QUANTILES].std().max()
    assert 0 < spread < 1.5 * np.mean([run.errors.error for run in runs])


def test_a_life_expectancy_that_turns_back_is_integrated_too():
    (series,) = women()
    index = np.random.default_rng(1).normal(0, 0.05, 39).cumsum()
    loadings = np.where(series.ages.lower < 50, 3, -0.4)
    rate = series.rate.mean(axis=1, keepdims=True) * np.exp(np.outer(loadings, index - index[-1]))
    future = jm.forecast(jm.lee_carter(remade(series, rate=rate), "svd"))
    exact = jm.simulate(future, years=2060, sampling="exact")
    draws = jm.simulate(future, years=2060, paths=400_000).draws
    assert exact.errors.error[0] > 0
    below = (exact.summary[QUANTILES].to_numpy() > draws.T).mean(axis=0)
    np.testing.assert_allclose(below, SHARES, atol=0.002)


def test_a_rough_measure_falls_back_to_paths_and_says_so():
    future = jm.forecast(jm.age_period_cohort(adults().select(sex="male"), "m7", "logit", 3))
    exact = jm.simulate(future, age=65, kind="cohort", years=2020, paths=500, sampling="exact")
    assert "too rough to integrate in 1 of its rows" in exact.status.notes[0]
    drawn = jm.simulate(future, age=65, kind="cohort", years=2020, paths=500)
    pd.testing.assert_frame_equal(exact.summary, drawn.summary)


def test_an_integral_has_no_draws():
    with pytest.raises(jm.DataError, match="no draws"):
        len(jm.simulate(lee_carter(), sampling="exact").draws_frame)
    with pytest.raises(jm.DataError, match="no draws"):
        jm.simulate(lee_carter(), sampling="exact", keep_draws=True)


def test_a_series_gets_the_same_numbers_in_any_batch():
    options = {"age": 65, "kind": "cohort", "years": 2020, "sampling": "exact"}
    both = jm.simulate(jm.forecast(jm.lee_carter(jm.example())), **options)
    alone = jm.simulate(lee_carter(), **options)
    pd.testing.assert_frame_equal(both.select(sex="female").summary, alone.summary)
