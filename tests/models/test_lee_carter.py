import numpy as np
import pytest

import jaxmort as jm
from tests.support import (
    ABRIDGED,
    data_of,
    grid,
    hmd,
    joined,
    lenient,
    needs_shared,
    r_cases,
    remade,
    women,
)


@pytest.mark.parametrize("adjust", ["none", "deaths", "poisson", "e0"])
@pytest.mark.parametrize("case", r_cases("svd"))
def test_svd_and_its_forecast_agree_with_r(case, adjust):
    fit, theirs = jm.lee_carter(data_of(case), "svd", adjust=adjust), case["fits"][adjust]
    np.testing.assert_allclose(fit.by_age[["a", "b"]].T, [case["a"], case["b"]], atol=1e-8, rtol=0)
    np.testing.assert_allclose(
        fit.by_year.k, theirs["k"], atol=1e-8 if adjust == "none" else 1e-3, rtol=0
    )
    assert fit.summary.variance_explained[0] == pytest.approx(case["variance_explained"])

    def last(**options):
        return jm.forecast(fit, 30, **options).rates.query("year == year.max()")

    ends = np.sort([theirs["rate_h30_at_k_lower"], theirs["rate_h30_at_k_upper"]], axis=0)
    np.testing.assert_allclose(
        last()[["rate", "lower", "upper"]].T, [theirs["rate_h30"], *ends], rtol=1e-3
    )
    observed = last(jump_off="observed", drift_uncertainty=False)
    np.testing.assert_allclose(observed.rate, theirs["observed_jump_off_rate_h30"], rtol=1e-3)
    at_upper_k = np.where(np.array(case["b"]) > 0, observed.upper, observed.lower)
    np.testing.assert_allclose(
        at_upper_k, theirs["observed_jump_off_no_drift_error_rate_h30_at_k_upper"], rtol=1e-3
    )
    e0 = jm.life_expectancy(jm.forecast(fit, 30), rule="coale-demeny").ex.iloc[-1]
    assert e0 == pytest.approx(theirs["e0_h30"], abs=1e-3)


@pytest.mark.parametrize("case", r_cases("poisson", lambda case: case["model"] == "lc"))
def test_poisson_agrees_with_r(case):
    fit = jm.lee_carter(data_of(case))
    row = fit.summary.iloc[0]
    assert row.deviance == pytest.approx(case["deviance"], rel=1e-8)
    assert (row.n_params, row.n_cells) == (case["n_params"], case["n_cells"])
    np.testing.assert_allclose(fit.by_age[["a", "b"]].T, [case["a"], case["b"]], atol=1e-5)
    np.testing.assert_allclose(fit.by_year.k, case["k"], atol=1e-3)
    np.testing.assert_allclose(
        grid(jm.forecast(fit, 30).rates)[:, -1], case["forecast_h30"], rtol=1e-4
    )


def test_fit_statistics_follow_their_definitions():
    from scipy.stats import poisson

    fit, (series,) = jm.lee_carter(women()), women()
    row, expected = fit.summary.iloc[0], grid(fit.fitted) * series.exposure
    log_likelihood = poisson.logpmf(series.deaths, expected).sum()
    assert row.aic == pytest.approx(2 * 237 - 2 * log_likelihood, rel=1e-10)
    assert row.bic == pytest.approx(np.log(3900) * 237 - 2 * log_likelihood, rel=1e-10)
    assert (fit.fitted.residual**2).sum() == pytest.approx(row.deviance)
    assert fit.parameters.estimate[0] == pytest.approx(np.diff(fit.by_year.k).mean())


def test_two_svd_terms_are_lapacks():
    data = women().group_ages(ABRIDGED)
    fit, logs = jm.lee_carter(data, "svd", terms=2), np.log(data.series[0].rate)
    left = np.linalg.svd(logs - logs.mean(axis=1, keepdims=True))[0][:, :2]
    np.testing.assert_allclose(fit.by_age[["b", "b2"]], left / left.sum(axis=0), atol=1e-9)


def test_two_poisson_terms_solve_the_likelihood_equations():
    fit, (series,) = jm.lee_carter(women(), terms=2), women()
    error = series.deaths - grid(fit.fitted) * series.exposure
    b, k = fit.by_age[["b", "b2"]].to_numpy(), fit.by_year[["k", "k2"]].to_numpy()
    np.testing.assert_allclose(b.sum(axis=0), 1)
    assert np.abs(b.T @ error).max() < 0.01
    assert np.abs(error @ (k / k.std(axis=0))).max() < 0.05
    assert fit.summary.deviance[0] < jm.lee_carter(women()).summary.deviance[0] - 500


def test_each_adjustment_meets_its_condition():
    data = women().group_ages(ABRIDGED)
    fitted = grid(jm.lee_carter(data, "svd", adjust="deaths").fitted) * data.series[0].exposure
    np.testing.assert_allclose(fitted.sum(axis=0), data.series[0].deaths.sum(axis=0), rtol=1e-10)
    fit = jm.lee_carter(data, "svd", adjust="e0", adjust_rule="un")
    np.testing.assert_allclose(jm.life_expectancy(fit).ex, jm.life_expectancy(data).ex, atol=1e-9)


def test_svd_says_how_it_met_zeros():
    (series,) = women()
    with pytest.warns(jm.DataWarning, match="half a death"):
        fit = jm.lee_carter(women(), "svd")
    assert fit.summary.n_zero_replaced[0] == 13
    halved = np.where(series.deaths == 0, 0.5, series.deaths) / series.exposure
    np.testing.assert_allclose(fit.by_age.a, np.log(halved).mean(axis=1))


@lenient
@pytest.mark.parametrize("method", ["poisson", "svd", "un"])
def test_missing_cells_and_years_are_counted_and_do_not_bias(method):
    ages, years = np.arange(60, 80), np.arange(2000, 2020)
    truth = np.exp(
        -5 + 0.1 * (ages[:, None] - 60) - np.outer(np.linspace(0.03, 0.01, 20), years - 2000)
    )
    exposure = np.full(truth.shape, 1e5)
    deaths = truth * exposure
    deaths[:, 7], deaths[3, 2], exposure[5, 15] = np.nan, np.nan, 0
    fit = jm.lee_carter(jm.from_arrays(deaths, exposure, ages=ages, years=years), method)
    assert fit.summary[["n_missing", "n_no_exposure"]].to_numpy().tolist() == [[21, 1]]
    assert "no estimate for 2007" in fit.summary.notes[0]
    np.testing.assert_allclose(grid(fit.fitted), np.delete(truth, 7, axis=1), rtol=1e-5)


def test_a_tiny_population_fits_and_says_what_was_held():
    (series,) = women()
    exposure = np.where(np.arange(100)[:, None] + np.arange(39) % 5 > 101, 0, series.exposure / 300)
    deaths = np.random.default_rng(4).poisson(series.rate * exposure)
    with pytest.warns(jm.DataWarning, match="b is held at 0"):
        fit = jm.lee_carter(remade(series, deaths=deaths, exposure=exposure))
    assert fit.summary.n_zero[0] > 2000
    assert jm.life_expectancy(fit).ex.between(70, 92).all()


@pytest.mark.parametrize("method", ["poisson", "svd"])
def test_one_bad_series_does_not_end_a_batch(method):
    (good,) = women(ages=(40, 99))
    short = remade(women(years=(2011, 2012)).series[0], "Short")
    data = joined([good], short, remade(good, "Immortal", deaths=0 * good.deaths))
    with pytest.warns(jm.DataWarning, match="2 of 3 series failed"):
        fit = jm.lee_carter(data, method)
    assert [status[:12] for status in fit.summary.status] == [
        "ok",
        "no deaths at" if method == "poisson" else "there are no",
        "too few year",
    ]
    simulation = jm.simulate(jm.forecast(fit, 8), age=65, paths=50)
    assert set(simulation.summary.population) == {"Denmark"}
    assert list(simulation.status.status) == list(fit.summary.status)
    with pytest.raises(jm.DataError, match="too few years"):
        jm.lee_carter(short, method)


@lenient
@pytest.mark.parametrize("method", ["poisson", "svd", "un"])
def test_coherent_sexes_share_the_mean_b(method):
    shared = jm.lee_carter(jm.example(), method, coherent_sexes=True).by_age.b.to_numpy()
    apart = jm.lee_carter(jm.example(), method).by_age.groupby("age").b.mean()
    np.testing.assert_allclose(shared.reshape(2, -1), [apart, apart])
    with pytest.raises(jm.DataError, match="both sexes"):
        jm.lee_carter(women(), method, coherent_sexes=True)


@needs_shared
@lenient
@pytest.mark.parametrize("method", ["poisson", "svd"])
def test_hard_populations_fit(method):
    data = joined(
        hmd("BEL").select(years=(1900, 1950)), hmd("ISL", "LUX").select(years=(1960, 2019))
    )
    fit = jm.lee_carter(data.open_at(100), method)
    assert (fit.summary.status == "ok").all()
    assert len(fit.select("BEL", "male").by_year) == 46
    assert np.isfinite(jm.forecast(fit).rates[["lower", "upper"]].to_numpy()).all()
