import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.core.fitting.model import fitter
from tests.support import adults, joined, lenient, remade

pytestmark = lenient


def log_rate_draws(fit, correlation, year=2013, **options):
    future = jm.forecast(fit, 30, correlation=correlation, **options)
    return np.log(jm.simulate(future, "rates", 61, years=year, paths=20_000).draws)


def walks(count, n_years, shared, ends=None):
    """Populations whose changes in k all have the correlation `shared`."""
    rng, batches = np.random.default_rng(0), []
    common = rng.normal(size=n_years)
    for number in range(count):
        steps = np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.normal(size=n_years)
        rate = 0.01 * np.exp(np.outer([1, 1.1, 1.2], np.cumsum(0.02 * steps - 0.01)))
        data = jm.from_arrays(
            rate=rate, ages=[60, 61, 62], years=range(2013 - n_years, 2013), population=f"P{number}"
        )
        batches.append(data.select(years=(0, ends[number] if ends else 2012)))
    return jm.lee_carter(joined(*batches), "svd")


@pytest.mark.parametrize("year", [2013, 2042])
def test_the_sexes_move_together_as_they_did(year):
    fit = jm.lee_carter(adults())
    past = np.corrcoef(np.diff(fit.by_year.k.to_numpy().reshape(2, -1)))[0, 1]
    assert past > 0.5
    for correlation, expected in ((None, 0), ("independent", 0), ("sexes", past), ("all", past)):
        found = np.corrcoef(log_rate_draws(fit, correlation, year))[0, 1]
        assert found == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("name", ["lee-carter", "cbd", "apc", "li-lee", "saint"])
def test_every_model_keeps_its_own_bands_and_ties_only_what_is_asked(name):
    twins = [remade(series, "Twin", deaths=1.1 * series.deaths) for series in adults()]
    fit = fitter(name)(joined(adults(), *twins))
    plain, tied = (jm.forecast(fit, 30, correlation=each) for each in (None, "all"))
    pd.testing.assert_frame_equal(tied.rates, plain.rates, rtol=1e-7)
    apart, by_sex, together = (log_rate_draws(fit, each) for each in (None, "sexes", "all"))
    np.testing.assert_allclose(together.std(axis=1), apart.std(axis=1), rtol=0.03)
    assert np.corrcoef(together)[0, 2] > 0.95
    assert np.corrcoef(by_sex)[0, 2] == pytest.approx(np.corrcoef(apart)[0, 2], abs=0.03)


def test_more_series_than_years_keep_the_common_part_and_lose_the_noise():
    fit = walks(60, 20, shared=0.5)
    pairs = np.triu_indices(60, 1)
    past = np.corrcoef(np.diff(fit.by_year.k.to_numpy().reshape(60, -1)))[pairs]
    simulated = np.corrcoef(log_rate_draws(fit, "all"))[pairs]
    assert simulated.mean() == pytest.approx(past.mean(), abs=0.03)
    assert simulated.std() < past.std()


def test_series_that_end_in_different_years_share_the_same_calendar_years():
    fit = walks(2, 40, shared=0.99, ends=[2007, 2012])
    future = jm.forecast(fit, 10, drift_uncertainty=False, correlation="all")
    draws = np.log(jm.simulate(future, "rates", 61, years=[2014, 2015], paths=5000).draws)
    assert np.corrcoef(draws[1] - draws[0], draws[3] - draws[2])[0, 1] > 0.97


def test_a_bootstrap_is_correlated_too():
    fit = jm.bootstrap(jm.lee_carter(adults()), 64)
    assert np.corrcoef(log_rate_draws(fit, "sexes", 2042))[0, 1] > 0.5
