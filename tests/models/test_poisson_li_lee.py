"""The Dutch and Belgian standard, against its published figures and a direct likelihood."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxmort as jm
from jaxmort.core.dynamics.joint_estimation import estimate_jointly
from tests.support import SHARED, grid, hmd, joined, lenient, needs_shared, remade

pytestmark = lenient


@cache
def europe(first=1970, last=2018):
    return jm.read(SHARED / "data/europe14/europe14_1970_2018.csv").select(years=(first, last))


def standard(data, reference=None, **options):
    return jm.li_lee(data, method="poisson", reference=reference, **options)


@cache
def regions():
    """Three made-up regions, whose gaps to Denmark wander, with the two sexes' alike."""
    rng, batches = np.random.default_rng(5), []
    for name in "ABC":
        both = rng.normal(0, 0.03, 39)
        for series in jm.example().select(ages=(50, 90)):
            gap = np.convolve(both + rng.normal(0, 0.015, 39), 0.6 ** np.arange(39))[:39]
            deaths = rng.poisson(20 * series.deaths * np.exp(gap))
            batches.append(remade(series, name, deaths=deaths, exposure=20 * series.exposure))
    return joined(*batches)


@needs_shared
def test_the_belgian_example():
    fit = standard(europe(1988).select("BE"), europe(1988), intercept=True)
    np.testing.assert_allclose(fit.summary.ar1, [0.945798, 0.869899], atol=1e-4)
    np.testing.assert_allclose(fit.summary.deviance, [3944.66, 4172.14], atol=0.006)
    own = fit.shocks[fit.shocks["other"] == fit.shocks["index"] + " " + fit.shocks["sex"]]
    np.testing.assert_allclose(own.covariance, [0.046908, 0.032007, 0.030048, 0.027954], atol=3e-6)
    assert fit.shocks.correlation[1] == pytest.approx(0.96465, abs=1e-5)


@needs_shared
def test_the_dutch_table_of_2018():
    fit = standard(europe(last=2017).select("NL"), europe(last=2016))
    table = jm.life_table(jm.forecast(fit), kind="cohort", years=2019)
    np.testing.assert_allclose(table.qx[:120], -np.expm1(-table.mx[:120]), rtol=1e-12)
    ex = jm.life_expectancy(jm.forecast(fit), [0, 65], "cohort", 2019).ex
    np.testing.assert_allclose(ex, [92.52, 23.11, 89.95, 20.29], atol=0.03)
    assert (fit.summary.intercept == 0).all()


@needs_shared
def test_france_explodes_and_is_marked_unless_held():
    batch = standard(europe(), intercept=True)
    np.testing.assert_allclose(batch.select("FR").summary.ar1, [1.034, 1.064], atol=5e-4)
    verdicts = jm.forecast(batch).summary
    assert list(verdicts.plausible) == list(batch.summary.ar1 < 1)
    assert verdicts[~verdicts.plausible].notes.str.contains("max_ar1").all()
    held = standard(europe(), intercept=True, max_ar1=0.99)
    assert held.summary.ar1.max() == 0.99
    assert jm.forecast(held).summary.plausible.all()
    pd.testing.assert_frame_equal(held.select("DK").parameters, batch.select("DK").parameters)


@needs_shared
def test_all_of_the_hmd_as_it_comes():
    with pytest.warns(jm.DataWarning) as caught:
        fit = standard(hmd(), max_ar1=0.99)
    assert "The pool is the populations that cover" in str(caught[0].message)
    assert (fit.summary.status == "ok").all()
    assert {1970, 2015} < set(fit.references[0].series.years.starts)
    assert jm.forecast(fit).summary.plausible.mean() > 0.9


@pytest.mark.parametrize(("intercept", "most"), [(True, None), (False, None), (True, 0.5)])
def test_the_dynamics_maximise_the_likelihood_of_ragged_indexes(intercept, most):
    rng = np.random.default_rng(1)
    shocks = rng.multivariate_normal([-0.3, 0.1], [[1, 0.6], [0.6, 0.8]], 40)
    values = np.column_stack(
        [shocks[:, 0].cumsum(), np.convolve(shocks[:, 1], 0.8 ** np.arange(40))[:40]]
    )
    values[:10, 1] = np.nan

    def misfit(guess):
        drift, constant, ar1, *root = guess
        root = np.array([[root[0], 0], root[1:]])
        walk = np.diff(values[:, 0]) - drift
        own = values[11:, 1] - constant * intercept - ar1 * values[10:-1, 1]
        both = stats.multivariate_normal(cov=root @ root.T).logpdf(
            np.column_stack([walk[10:], own])
        )
        return -both.sum() - stats.norm(scale=root[0, 0]).logpdf(walk[:10]).sum()

    bounds = [(None, None)] * 2 + [(None, most), (0.1, None), (None, None), (0.1, None)]
    best = optimize.minimize(misfit, [0, 0, 0.3, 1, 0, 1], bounds=bounds, tol=1e-14).x
    ours = estimate_jointly(values, np.ones(40), 1, intercept, most)
    root = np.linalg.cholesky(ours.covariance)[np.tril_indices(2)]
    np.testing.assert_allclose([*ours.constant, ours.ar1[1], *root], best, atol=1e-4)


def test_paths_have_the_joint_covariance_and_their_own_closure():
    fit = standard(regions().select("A"), regions())
    future = jm.forecast(fit, 1, drift_uncertainty=False)
    logs = np.log(jm.simulate(future, "rates", 70, paths=40_000).draws)
    at_70 = fit.by_age.query("age == 70")[["B", "b"]].to_numpy()
    loadings = np.hstack([np.diag(at_70[:, 0]), np.diag(at_70[:, 1])])
    covariance = fit.shocks.covariance.to_numpy().reshape(4, 4)[[0, 2, 1, 3]]
    np.testing.assert_allclose(np.cov(logs), loadings @ covariance @ loadings.T, rtol=0.03)

    women = future.select(sex="female")
    rates = jm.simulate(women, "rates", range(80, 91), paths=3).draws
    for path, ex in zip(rates.T, jm.simulate(women, age=91, paths=3).draws[0], strict=True):
        line = np.polyfit(np.arange(80, 91), np.log(path / (1 - path)), 1)
        tail = 1 / (1 + np.exp(-np.polyval(line, np.arange(91, 121))))
        alive = np.exp(-np.append(0, tail[:-1].cumsum()))
        assert ex == pytest.approx((alive * np.append(-np.expm1(-tail[:-1]), 1) / tail).sum())


def test_a_population_is_the_same_alone_and_in_a_batch_and_shares_the_common_shocks():
    alone, batch = standard(regions().select("B"), regions()), standard(regions())
    pd.testing.assert_frame_equal(alone.by_year, batch.select("B").by_year)
    for correlation in (None, "all"):
        future = jm.forecast(batch, 5, correlation=correlation)
        paths = jm.simulate(future, age=65, years=2017, paths=8000)
        assert np.corrcoef(paths.draws)[0, 2] > 0.3
        own = jm.simulate(jm.forecast(alone, 5), age=65, years=2017, paths=8000).summary.sd
        np.testing.assert_allclose(paths.select("B").summary.sd, own, rtol=0.04)


def test_a_reference_with_other_years():
    country = regions().select("A", years=(1985, 2012))
    fit = standard(country, regions().select(years=(1974, 2010)))
    pool, ours = fit.references[0].shape.index[0, :, 0], fit.by_year.query("sex == 'female'").K
    np.testing.assert_allclose(ours[:-2], pool[11:])
    np.testing.assert_allclose(np.diff(ours)[-2:], np.diff(pool).mean())
    later = standard(regions().select("A", years=(1974, 2008)), regions())
    assert jm.forecast(later).summary.first_year[0] == 2009
    with pytest.raises(jm.DataError, match="ends no later"):
        jm.longevity_capital(FUND, jm.forecast(later), 0.03, method="one-year", paths=4)


def test_years_of_little_weight_are_nearly_left_out():
    def rates(**options):
        return grid(jm.forecast(standard(regions(), **options).select("A", "male")).rates)

    faint = rates(weights=lambda age, year: np.where(year > 2010, 1e-5, 1.0))
    np.testing.assert_allclose(faint, rates(exclude_years=(2011, 2012)), rtol=0.005)
    assert np.abs(faint / rates() - 1).max() > 0.02


FUND = pd.DataFrame({"population": "A", "sex": ["male", "female"], "age": 65, "amount": 1.0})


@pytest.mark.parametrize("last", [2012, 2011])
def test_the_one_year_view_is_unbiased_and_less_than_run_off(last):
    future = jm.forecast(standard(regions(), regions().select(years=(1974, last))))
    one_year, run_off = (
        jm.longevity_capital(FUND, future, 0.03, method=method, paths=200)
        for method in ("one-year", "run-off")
    )
    best = one_year.summary.best_estimate[0]
    assert abs(one_year.draws.mean() - best) < 0.25 * one_year.draws.std()
    assert 0.2 < one_year.draws.std() / run_off.draws.std() < 0.8


def test_bootstrap_saving_and_backtest(tmp_path):
    fit = standard(regions().select("A"), regions(), intercept=True)
    resampled = jm.bootstrap(fit, 8)
    assert (resampled.summary.n_failed == 0).all()
    plain, wider = jm.forecast(fit, 10).rates, jm.forecast(resampled, 10).rates
    np.testing.assert_allclose(wider.upper, plain.upper, rtol=0.03)
    jm.save(resampled, tmp_path / "fit")
    loaded = jm.forecast(jm.load(tmp_path / "fit"), 10).rates
    pd.testing.assert_frame_equal(loaded, wider, check_exact=True)
    scores = jm.backtest(regions(), {"ag": lambda data: standard(data, regions())}, 2007, 3)
    assert (scores.summary.status == "ok").all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: standard(jm.example()), "or a reference"),
        (lambda: jm.li_lee(regions(), intercept=True), "Poisson method"),
        (lambda: standard(regions(), max_ar1=1.2), "max_ar1"),
        (lambda: standard(regions().select(years=(2005, 2012))), "more years"),
        (
            lambda: standard(regions().select("A", "male"), regions().select(sex="female")),
            "no male",
        ),
        (lambda: standard(regions().group_ages(range(50, 91, 5)), regions()), "age groups differ"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(jm.DataError, match=message):
        call()
