from functools import partial

import jax
import numpy as np
import pytest
from scipy import integrate

from jaxmort import kernels
from jaxmort.kernels.fitting import frailty_fit
from jaxmort.kernels.numerics.linalg import leading_terms, solve_small
from jaxmort.models.saint.paper import THETA
from tests.support import women

pytestmark = pytest.mark.usefixtures("x64")
PAPER = np.array(THETA["female"])


def test_leading_terms_match_lapack_when_singular_values_are_close():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(n, 4)))[0] for n in (30, 20))
    b, k = leading_terms(left * [5, 4.999, 1, 0.5] @ right.T, 3)
    np.testing.assert_allclose(np.abs(b @ left[:, :3]), np.eye(3), atol=1e-8)
    np.testing.assert_allclose(np.linalg.norm(k, axis=1), [5, 4.999, 1])


def test_solve_small_matches_lapack():
    root = np.random.default_rng(1).normal(size=(7, 4, 6))
    matrices, right = root @ root.mT, root[..., 0]
    solved = solve_small(matrices.transpose(1, 2, 0), right.T)
    np.testing.assert_allclose(
        solved.T, np.linalg.solve(matrices, right[..., None])[..., 0], atol=1e-12
    )


def test_the_cohort_integral_matches_adaptive_quadrature():
    sigma, g1, g2, g3, kappa1, kappa2 = PAPER[:6]

    def individual(t, x):  # eq. 14-16, integrated numerically as well
        ageing = integrate.quad(lambda u: g1 + g2 * (u + t - x - 2000) + g3 * (u - 60), 0, x)[0]
        return np.exp(kappa1 + kappa2 * (t - 2000) + ageing)

    surface = kernels.frailty_surface(PAPER, 1950.0, window=kernels.Lexis(20, 101, 100))
    for t, x in ((1950, 20), (1980, 75), (2005, 100), (2049, 120)):
        total = integrate.quad(lambda u, t=t, x=x: individual(u + t - x, u), 0, x)[0]
        assert surface.individual[x - 20, t - 1950] == pytest.approx(individual(t, x), rel=1e-9)
        assert surface.mean_frailty[x - 20, t - 1950] == pytest.approx(
            1 / (1 + sigma**2 * total), rel=1e-6
        )


@pytest.fixture
def trend_data():
    deaths, exposure = women(ages=(30, 89), years=(1990, 2004)).series[0].counts
    return {"deaths": deaths, "exposure": exposure, "first_year": 1990.0, "first_age": 30}


def test_the_autodiff_hessian_matches_finite_differences(trend_data):
    objective = jax.jit(partial(frailty_fit.half_deviance, **trend_data, knots=None))
    information = jax.jit(partial(kernels.trend_information, **trend_data))(theta=PAPER)
    scale = 0.02 / np.sqrt(np.abs(np.diag(information)))

    def value(step):
        theta = PAPER + step * scale
        return objective(np.r_[theta[0] ** 2, theta[1:]])

    unit = np.eye(8)
    numeric = [
        [value(i + j) - value(i - j) - value(j - i) + value(-i - j) for j in unit] for i in unit
    ]
    np.testing.assert_allclose(
        np.array(numeric) / 4, information * np.outer(scale, scale), atol=1e-7
    )


def test_the_written_out_derivatives_match_autodiff(trend_data):
    data = trend_data | {"knots": np.array([1890.0, 1920, 1940, 1970])}
    params, objective = np.r_[PAPER, 0.1, -0.05], partial(frailty_fit.half_deviance, **data)
    gradient, hessian, _ = jax.jit(partial(frailty_fit.derivatives, **data))(params)
    np.testing.assert_allclose(gradient, jax.jit(jax.grad(objective))(params), rtol=1e-8)
    np.testing.assert_allclose(
        hessian, jax.jit(jax.hessian(objective))(params), rtol=1e-8, atol=1e-6
    )


def test_a_kernel_gives_a_status_and_never_raises():
    deaths = np.array([[5.0, 0, 0, 4], [0, 6, 0, 5], [0, 7, 3, 0], [9, 0, 2, 0]])
    fits = jax.vmap(kernels.poisson_lee_carter)(
        np.stack([deaths + 20, deaths * np.nan]), np.full((2, 4, 4), 1e3)
    )
    assert fits.status[0] == kernels.Status.OK
    assert fits.status[1] != kernels.Status.OK
