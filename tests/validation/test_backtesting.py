from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxmort as jm
from jaxmort.validation.scoring import gaussian_crps
from tests.support import adults, grid, joined, lenient, remade, women

pytestmark = lenient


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
        (partial(jm.saint, reference="paper"), "later than this backtest origin"),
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


def test_bands_of_life_expectancy_are_scored_by_their_definitions():
    result = jm.backtest(women(), {"lc": jm.lee_carter}, 1990, 22, level=0.8)
    future = jm.forecast(jm.lee_carter(women(years=(1974, 1990))), 22, level=0.8)
    for age in (0, 65):
        band = jm.simulate(future, age=age, sampling="exact").summary
        seen = jm.life_expectancy(women(years=(1991, 2012)), age).ex
        inside = seen.between(band.lower, band.upper)
        penalty = (band.lower - seen).clip(lower=0) + (seen - band.upper).clip(lower=0)
        assert 0 < inside.mean() < 1
        np.testing.assert_array_equal(result.scores[f"e{age}_coverage"], inside)
        np.testing.assert_allclose(
            result.scores[f"e{age}_interval_score"], band.upper - band.lower + 10 * penalty
        )
        assert result.ranking[f"e{age}_coverage"].item() == pytest.approx(inside.mean())


def test_scores_that_the_ages_rule_out_have_a_cause():
    scores = jm.backtest(adults(), "lee-carter", 2005, 3).scores
    assert scores.e0_coverage.isna().all()
    assert scores.notes.str.contains("no life table from age 0").all()
    assert scores.e65_interval_score.notna().all()


def test_a_model_that_raises_is_recorded_while_the_others_finish():
    with pytest.warns(jm.DataWarning, match="ZeroDivisionError"):
        result = jm.backtest(women(), {"lc": jm.lee_carter, "mine": lambda _: 1 / 0}, 2005, 3)
    status = result.summary.set_index("model").status
    assert status["lc"] == "ok"
    assert status["mine"] == "the model raised ZeroDivisionError: division by zero"
    assert list(result.ranking.model) == ["lc"]
