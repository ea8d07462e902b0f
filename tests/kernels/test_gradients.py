"""Reverse mode through the fits, against finite differences of the public functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort import kernels
from tests.support import lenient, women

pytestmark = [lenient, pytest.mark.usefixtures("x64")]
DATA = women(ages=(60, 99), years=(1985, 2012))
DEATHS, EXPOSURE = DATA.series[0].counts
AGES, YEARS = DATA.series[0].ages.bounds, DATA.series[0].years.starts
DIRECTION = np.random.default_rng(0).normal(size=DEATHS.shape)


def along(function, grid, step=1e-3):
    """The derivative in one random direction, by central differences."""
    change = step * DIRECTION * np.sqrt(grid)
    return (function(grid + change) - function(grid - change)) / (2 * step)


def assert_gradient(function, grid, rtol=1e-4):
    gradient = jax.jit(jax.grad(function))(grid)
    expected = along(jax.jit(function), grid)
    np.testing.assert_allclose(np.sum(gradient * DIRECTION * np.sqrt(grid)), expected, rtol=rtol)


def annuity_at_60(rates, rule="un"):
    return kernels.annuity(jnp.diagonal(rates), kernels.intervals(AGES, "female", rule), 0.02)[0]


@pytest.mark.parametrize("terms", [1, 2])
def test_from_deaths_to_an_annuity_by_lee_carter(terms):
    def by_kernels(deaths, exposure):
        a, b, k, *_ = kernels.poisson_lee_carter(deaths, exposure, terms=terms)
        future = kernels.index_paths(kernels.random_walk(k), k, jnp.zeros((terms, len(AGES))))
        return annuity_at_60(jnp.exp(kernels.log_rates(a, b, future)))

    def by_library(deaths):
        data = jm.from_arrays(deaths, EXPOSURE, ages=AGES, years=YEARS, open_group=True)
        rates = jm.forecast(jm.lee_carter(data, terms=terms), len(AGES)).rates
        return annuity_at_60(rates.pivot(index="age", columns="year", values="rate").to_numpy())

    value, (by_deaths, by_exposure) = jax.jit(jax.value_and_grad(by_kernels, (0, 1)))(
        DEATHS, EXPOSURE
    )
    np.testing.assert_allclose(value, by_library(DEATHS), rtol=1e-9)
    slope = np.sum(by_deaths * DIRECTION * np.sqrt(DEATHS))
    np.testing.assert_allclose(slope, along(by_library, DEATHS), rtol=1e-3)
    # Twice the deaths in twice the exposure are the same rates.
    np.testing.assert_allclose(
        np.sum(by_deaths * DEATHS), -np.sum(by_exposure * EXPOSURE), rtol=1e-6
    )


@pytest.mark.parametrize("terms", [1, 2])
def test_the_identified_parameters_of_least_squares(terms):
    def parameters(deaths):
        fit = kernels.svd_lee_carter(jnp.log(deaths / EXPOSURE), np.ones(DEATHS.shape), terms=terms)
        return fit.k[-1, 3] + fit.b[0, 5] + fit.a[2]

    assert_gradient(parameters, DEATHS)


def test_cells_without_weight_have_no_effect_and_no_nan():
    weight = np.ones(DEATHS.shape)
    weight[:, 4] = weight[7, 9] = 0

    def last_index(deaths):
        return kernels.poisson_lee_carter(deaths * weight, EXPOSURE * weight).k[0, -1]

    assert_gradient(last_index, DEATHS, rtol=1e-3)


def test_from_deaths_to_a_simulated_annuity_by_saint():
    start = jm.saint(DATA, rising_background=False).parameters.estimate.to_numpy()[:8]
    regressors = np.array([np.ones(len(AGES)), np.linspace(-1, 1, len(AGES))])
    normals = np.random.default_rng(1).normal(size=(20, len(regressors), len(AGES)))
    window = kernels.Lexis(60, len(AGES), len(YEARS) + len(AGES))

    def spread_and_trend(deaths):
        theta = kernels.fit_trend(
            deaths, EXPOSURE, 1985.0, start, first_age=60, rising_background=False
        ).params
        trend = kernels.trend_rates(theta, 1985.0, window=window)
        expected, zeros = EXPOSURE * trend[:, : len(YEARS)], np.zeros((len(regressors), len(YEARS)))
        return kernels.poisson_indexes(deaths, expected, regressors, zeros)[0], trend[
            :, len(YEARS) :
        ]

    def mean_annuity(deaths):
        spread, trend = spread_and_trend(deaths)

        def on_path(own):
            future = kernels.index_paths(kernels.autoregression(spread), spread, own)
            return annuity_at_60(jnp.exp(kernels.log_rates(jnp.log(trend), regressors, future)))

        return jax.vmap(on_path)(normals).mean()

    assert_gradient(mean_annuity, DEATHS, rtol=2e-3)


@pytest.mark.parametrize("options", [{}, {"var_lags": 2, "var_mean": True}, {"var_centre": False}])
def test_the_var_kernels_give_the_librarys_forecast(options):
    fit = jm.saint(DATA, "paper", **options)
    expected = jm.forecast(fit, 6).by_year
    names = list(fit.by_year.columns[3:])
    spread = fit.by_year[names].to_numpy().T
    dynamics = kernels.autoregression(
        spread, **{name.removeprefix("var_"): value for name, value in options.items()}
    )
    central = kernels.index_paths(dynamics, spread, np.zeros((len(names), 6)))
    np.testing.assert_allclose(central.T, expected[names], atol=1e-10)
    # The paths are linear in the normals, so their variance is the sum of squared derivatives.
    slopes = jax.jacfwd(lambda own: kernels.index_paths(dynamics, spread, own))(0 * central)
    sd = (expected[f"{names[0]}_upper"] - expected[names[0]]) / 1.959964
    np.testing.assert_allclose(np.sqrt((slopes[0] ** 2).sum(axis=(1, 2))), sd, rtol=1e-6)
