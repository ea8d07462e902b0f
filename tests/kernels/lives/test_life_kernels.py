import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from jaxmort import kernels
from jaxmort.kernels.numerics.normals import normals, split_mix
from tests.support import ABRIDGED, slow_expectancy

RULES = ("un", "coale-demeny", "constant")
TABLE = jax.jit(kernels.table)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("ages", [ABRIDGED, range(19)])
@given(st.lists(st.just(0.0) | st.floats(1e-9, 1e4), min_size=18, max_size=18), st.floats(1e-3, 50))
def test_a_table_is_coherent_at_any_rates(rule, ages, closed, last):
    mx = np.array([*closed, last])
    with jax.enable_x64(True):
        table = jax.tree.map(np.asarray, TABLE(mx, kernels.intervals(ages, "male", rule)))
    assert ((table.qx >= 0) & (table.qx <= 1)).all()
    assert (np.diff(table.lx) <= 0).all()
    assert table.dx.sum() == pytest.approx(1)
    np.testing.assert_allclose(table.dx, mx * table.Lx, atol=1e-12)
    np.testing.assert_allclose(table.Tx, np.cumsum(table.Lx[::-1])[::-1], atol=1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_a_constant_rate_gives_its_reciprocal(x64, rule):
    ex = kernels.expectancy(np.full(19, 0.04), kernels.intervals(ABRIDGED, "total", rule))
    np.testing.assert_allclose(ex, 25, rtol=1e-12)


def test_expectancy_matches_the_textbook(x64):
    mx = 0.005 * np.exp(0.1 * np.arange(45))
    assert kernels.expectancy(mx, kernels.intervals(range(55, 100)))[0] == pytest.approx(
        slow_expectancy(mx)
    )


@pytest.mark.parametrize("ages", [range(60, 100), range(60, 100, 5)])
def test_an_annuity_under_a_constant_force_is_geometric(x64, ages):
    value = kernels.annuity(
        np.full(len(ages), 0.05), kernels.intervals(ages, rule="constant"), 0.03
    )
    np.testing.assert_allclose(value, 1 / (1 - np.exp(-0.05) / 1.03))


def test_an_annuity_differentiates_and_vectorises(x64):
    mx, groups = 0.01 * np.exp(0.1 * np.arange(35)), kernels.intervals(range(65, 100))
    value = jax.jit(lambda rates, interest: kernels.annuity(rates, groups, interest)[0])
    slopes = jax.vmap(jax.grad(value), (None, 0))(mx, np.array([0.0, 0.03]))
    bump = 1e-7 * np.eye(35)[10]
    assert slopes[1, 10] == pytest.approx((value(mx + bump, 0.03) - value(mx - bump, 0.03)) / 2e-7)
    assert (slopes < 0).all()


def test_gompertz_expectancy_is_the_exponential_integral(x64):
    z = np.geomspace(1e-5, 50, 40)
    closed_form = kernels.gompertz_expectancy(0.1 * z, 0.1)
    np.testing.assert_allclose(closed_form, np.exp(z) * special.exp1(z) / 0.1, rtol=1e-11)
    area = integrate.quad(lambda x: np.exp(-0.02 * np.expm1(0.1 * x)), 0, 200)[0]
    assert kernels.gompertz_expectancy(0.002, 0.1) == pytest.approx(area)


@pytest.mark.parametrize("force", [0.0005, 0.01, 0.4])
def test_equation_5_is_the_derivative_of_equation_4a(x64, force):
    by_autodiff = jax.grad(lambda t: kernels.gompertz_expectancy(force * np.e ** (-0.02 * t), 0.09))
    assert kernels.gompertz_gain(force, 0.09, 0.02) == pytest.approx(
        float(by_autodiff(0.0)), rel=1e-9
    )


def test_the_root_for_a_target_has_the_implicit_derivative(x64):
    base, groups = 1e-4 * np.exp(0.09 * np.array(ABRIDGED)), kernels.intervals(ABRIDGED)

    def k(target):
        return kernels.solve_index(
            base, np.full((2, 19), 0.05), np.zeros(1), target[None], None, groups
        ).k[0]

    forward = jax.grad(lambda x: kernels.expectancy(base * np.e ** (0.05 * x), groups)[0])
    assert jax.jit(jax.grad(k))(85.0) * forward(jax.jit(k)(85.0)) == pytest.approx(1, rel=1e-6)


def test_split_mix_gives_its_published_outputs(x64):
    outputs = split_mix(np.uint64(1234567), np.arange(3))
    assert outputs.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_normals_are_normal_and_independent(x64):
    draws = np.asarray(normals(split_mix(np.uint64(7), np.arange(8)), np.arange(100_000)), float)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert stats.kurtosis(draws.ravel()) == pytest.approx(0, abs=0.02)
    both = np.vstack([draws[:, 1:], draws[:, :-1], draws[:, 1:] ** 2])
    assert np.abs(np.corrcoef(both) - np.eye(24)).max() < 0.02


def test_an_annuity_that_diverges_is_infinite():
    groups = kernels.intervals([65, 66], rule="constant")
    assert np.isposinf(kernels.annuity(np.full(2, 0.01), groups, -0.02)).all()


def test_a_misspelt_option_is_refused():
    ones = np.ones((2, 2))
    with pytest.raises(ValueError, match="'Constant'"):
        kernels.intervals([65, 66], rule="Constant")
    with pytest.raises(ValueError, match="'Deviance'"):
        kernels.lack_of_fit(ones, ones, ones, np.arange(2), criterion="Deviance")
    with pytest.raises(ValueError, match="'Log'"):
        start = kernels.Effects(ones[0], ones[:1], ones[:1], ones)
        kernels.fit_effects(ones, ones, None, start, link="Log")
