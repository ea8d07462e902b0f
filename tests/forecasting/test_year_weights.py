from functools import partial

import numpy as np
import pytest

import jaxmort as jm
from tests.support import adults, joined, lenient, remade, women

pytestmark = lenient


def shocked():
    """Both sexes, with a quarter more deaths in 1995, 2011 and 2012."""
    return joined(
        *(
            remade(series, deaths=series.deaths * (1 + np.isin(series.years.first, SHOCKS) / 4))
            for series in adults()
        )
    )


SHOCKS = [1995, 2011, 2012]


def forecast_rates(model, weight, **options):
    fit = model(shocked(), weights=lambda age, year: np.where(np.isin(year, SHOCKS), weight, 1))
    rates = jm.forecast(fit, 20, **options).rates.query("year in (2013, 2032) and age in (60, 85)")
    return np.log(rates[["rate", "lower", "upper"]].to_numpy())


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (jm.lee_carter, {}),
        (jm.lee_carter, {"jump_off": "observed"}),
        (jm.lee_carter, {"period_order": (1, 1, 0)}),
        (partial(jm.lee_carter, method="un"), {}),
        (jm.booth_maindonald_smith, {}),
        (jm.li_lee, {"jump_off": "observed"}),
        (partial(jm.saint, reference="paper"), {}),
        (partial(jm.age_period_cohort, model="plat", clip_cohorts=3), {}),
    ],
)
def test_a_years_weight_passes_from_full_to_excluded(model, options):
    excluded, slight, nearly, full = (
        forecast_rates(model, w, **options) for w in (0, 1e-3, 0.999, 1)
    )
    assert np.abs(full - excluded).max() > 0.1
    np.testing.assert_allclose(slight, excluded, atol=0.02)
    np.testing.assert_allclose(nearly, full, atol=0.003)


def test_the_forecast_moves_steadily_with_the_weight():
    path = [forecast_rates(jm.lee_carter, weight)[1, 0] for weight in np.linspace(0, 1, 11)]
    assert 0 < np.diff(path).min() < np.diff(path).max() < 0.4 * (path[-1] - path[0])


def test_one_weight_for_all_years_changes_nothing():
    plain, halved = (jm.forecast(jm.lee_carter(women(), weights=w)).rates for w in (None, 0.5))
    np.testing.assert_allclose(halved.upper, plain.upper, rtol=1e-4)


@pytest.mark.parametrize(
    ("given", "left_out"),
    [
        ((2000, 2002), [2000, 2001, 2002]),
        ((2002, 2000), [2000, 2001, 2002]),
        ([2000, 2002], [2000, 2002]),
        ((1980, 2000, 2002), [1980, 2000, 2002]),
        (range(2000, 2003, 2), [2000, 2002]),
        (2000, [2000]),
    ],
)
def test_a_pair_of_years_is_a_range(given, left_out):
    years = jm.lee_carter(women(), exclude_years=given).by_year.year
    assert sorted(set(range(1974, 2013)) - set(years)) == left_out


def test_a_pair_that_looks_like_two_shocks_is_warned_of():
    with pytest.warns(jm.DataWarning, match=r"write \[1976, 2009\]"):
        women().with_weights(exclude_years=(1976, 2009))
