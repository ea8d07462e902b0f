from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxmort as jm
from jaxmort.analysis.resampling import deaths_at
from jaxmort.analysis.scoring import gaussian_crps
from jaxmort.models.statistics import unit_deviance
from tests.support import adults, grid, joined, lenient, remade, women

pytestmark = lenient


@pytest.mark.parametrize("kind", ["poisson", "residual"])
def test_intervals_cover_known_parameters(kind):
    a, b, k = np.linspace(-5, -2, 24), np.linspace(1.5, 0.5, 24) / 24, np.linspace(8, -8, 30)
    deaths = np.random.default_rng(1).poisson(
        2e4 * np.exp(a[:, None] + np.outer(b, k)), (12, 24, 30)
    )
    data = jm.from_arrays(
        deaths, 0 * deaths + 2e4, ages=range(24), years=range(30), population=list("ABCDEFGHIJKL")
    )
    table = jm.bootstrap(jm.lee_carter(data), 200, kind).intervals
    truth = np.tile(np.r_[a, b, k], 12)
    # Residuals are smaller than errors by the share of cells that parameters use up.
    expected = 0.95 if kind == "poisson" else 2 * stats.norm.cdf(1.96 * np.sqrt(1 - 76 / 720)) - 1
    assert ((table.lower <= truth) & (truth <= table.upper)).mean() == pytest.approx(
        expected, abs=0.025
    )


def test_saints_bootstrap_agrees_with_its_hessian():
    fit = jm.saint(jm.example().select(sex="male"))
    ratio = jm.bootstrap(fit, 100).parameters.se / fit.parameters.se
    assert ratio.dropna().between(0.7, 1.4).all()


def test_failed_refits_are_counted_and_never_used():
    (series,) = women(ages=(60, 80), years=(2001, 2012))
    thin = np.where(np.arange(12) == 5, 2e-4, 1)
    deaths = np.round(series.deaths * thin, 1)
    with pytest.warns(jm.DataWarning, match="refits failed"):
        fit = jm.bootstrap(
            jm.lee_carter(remade(series, deaths=deaths, exposure=series.exposure * thin)), 100
        )
    row = fit.summary.iloc[0]
    assert 0 < row.n_failed == 100 - row.n_replicates
    assert fit.draws.replicate.nunique() == row.n_replicates
    assert np.isfinite(fit.draws.value).all()


def test_replicates_widen_the_bands_and_leave_the_centre():
    fit = jm.lee_carter(women())
    plain, wide = (jm.forecast(one, 10).rates for one in (fit, jm.bootstrap(fit, 100)))
    np.testing.assert_array_equal(plain.rate, wide.rate)
    assert (wide.upper > plain.upper).mean() > 0.97


@given(st.floats(0.01, 1e6), st.floats(0.01, 30))
def test_a_deviance_residual_inverts(mean, ratio):
    deaths = np.array([mean * ratio])
    residual = np.sign(ratio - 1) * np.sqrt(
        unit_deviance(deaths, np.ones(1), np.array([mean]), "log")
    )
    assert deaths_at(residual, np.array([mean])) == pytest.approx(deaths, rel=1e-6)


def test_crps_is_its_integral():
    area = sum(
        integrate.quad(lambda x, step=step: (stats.norm.cdf(x, 0.3, 0.5) - step) ** 2, *ends)[0]
        for step, ends in ((0, (-9, 0)), (1, (0, 9)))
    )
    assert gaussian_crps(np.array(0.3), np.array(0.5)) == pytest.approx(area)


def test_scores_follow_their_definitions():
    scores = jm.backtest(women(), {"lc": jm.lee_carter}, [2000], 5, window=20).scores
    future = jm.forecast(jm.lee_carter(women(years=(1981, 2000))), 5)
    (seen,) = later = women(years=(2001, 2005))
    miss = seen.deaths - grid(future.rates) * seen.exposure
    assert list(scores.horizon) == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(scores.G1, miss.sum(axis=0) / seen.deaths.sum(axis=0))
    assert scores.G2_cumulative[4] == pytest.approx(np.abs(miss).sum() / seen.deaths.sum())
    assert scores.G3_cumulative[4] == pytest.approx((miss**2).sum())
    np.testing.assert_allclose(
        scores.e65_error, jm.life_expectancy(future, 65).ex - jm.life_expectancy(later, 65).ex
    )
    inside = (grid(future.rates, "lower") <= seen.rate) & (seen.rate <= grid(future.rates, "upper"))
    np.testing.assert_allclose(scores.coverage, inside.mean(axis=0))


def test_nothing_after_the_origin_reaches_a_model_not_even_by_its_reference():
    (series,) = women()
    altered = remade(series, deaths=series.deaths * np.where(series.years.first > 2000, 3, 1))
    scores = [
        jm.backtest(
            women(), {"saint": lambda data, pool=pool: jm.saint(data, pool)}, 2000, 5
        ).scores
        for pool in (women(), altered)
    ]
    pd.testing.assert_frame_equal(*scores)
    for cheat, message in (
        (partial(jm.saint, reference="paper"), "after this origin"),
        (lambda _: jm.lee_carter(women()), "after the origin"),
    ):
        with pytest.raises(jm.DataError, match=message):
            jm.backtest(women(), {"cheat": cheat}, 2000, 5)


def test_ranking_and_stability_use_the_cases_that_models_share():
    data = joined(adults(), remade(women(ages=(55, 89), years=(1990, 2012)).series[0], "Young"))
    models = {"whole": jm.lee_carter, "bms": "bms"}
    with pytest.warns(jm.DataWarning, match="too few years"):
        result = jm.backtest(data, models, [2000, 2002], 5, window=[None, 22])
    assert list(result.ranking.n_cases) == [40, 40]
    assert result.ranking.log_rate_rmse.is_monotonic_increasing
    spans = [(start, end) for end in (2000, 2002) for start in (1974, end - 21)]
    e65 = [
        jm.life_expectancy(
            jm.forecast(jm.lee_carter(women(ages=(55, 89), years=span))), 65, years=2007
        ).ex[0]
        for span in spans
    ]
    row = result.stability.query(
        "population == 'Denmark' and sex == 'female' and model == 'whole' and year == 2007"
    )
    assert row.e65_range.item() == pytest.approx(np.ptp(e65))


def test_models_that_share_a_name_are_refused():
    with pytest.raises(jm.DataError, match="same name"):
        jm.backtest(women(), [partial(jm.lee_carter), partial(jm.lee_carter, terms=2)], 2000)
