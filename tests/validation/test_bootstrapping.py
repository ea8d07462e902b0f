import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxmort as jm
from jaxmort.core.results.goodness_of_fit import unit_deviance
from jaxmort.validation.resampling import deaths_at
from tests.support import lenient, remade, women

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


def test_replicates_widen_the_bands_where_deaths_are_few_and_leave_the_centre():
    fit = jm.lee_carter(women())
    plain, wide = (jm.forecast(one, 10).rates for one in (fit, jm.bootstrap(fit, 100)))
    np.testing.assert_array_equal(plain.rate, wide.rate)
    assert (wide.upper > plain.upper)[plain.age.between(1, 40)].mean() > 0.97


@given(st.floats(0.01, 1e6), st.floats(0.01, 30))
def test_a_deviance_residual_inverts(mean, ratio):
    deaths = np.array([mean * ratio])
    residual = np.sign(ratio - 1) * np.sqrt(
        unit_deviance(deaths, np.ones(1), np.array([mean]), "log")
    )
    assert deaths_at(residual, np.array([mean])) == pytest.approx(deaths, rel=1e-6)
