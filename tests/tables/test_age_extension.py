import numpy as np
import pytest
from scipy import optimize

import jaxmort as jm
from tests.support import grid, lenient, remade, women

METHODS = ["kannisto", "coherent-kannisto", "coale-kisker", "li-vaupel"]


def test_kannisto_recovers_a_logistic_curve():
    curve = 1 / (1 + np.exp(-0.11 * (np.arange(60, 131) - 103)))[:, None]
    data = jm.from_arrays(rate=curve[:40], ages=range(60, 100), years=[2000])
    np.testing.assert_allclose(jm.extend_ages(data).series[0].rate, curve)


def test_kannisto_by_likelihood_matches_scipy():
    (series,) = data = women(years=(2012, 2012))
    deaths, exposure = series.deaths[80:96, 0], series.exposure[80:96, 0]

    def rate(line, ages):
        return 1 / (1 + np.exp(-line[0] - line[1] * (ages - 88)))

    def cost(line):
        return (
            exposure * rate(line, np.arange(80, 96))
            - deaths * np.log(rate(line, np.arange(80, 96)))
        ).sum()

    best = optimize.minimize(cost, [-2, 0.1], method="Nelder-Mead", tol=1e-10).x
    ours = jm.extend_ages(data, estimator="poisson").series[0].rate[96:, 0]
    np.testing.assert_allclose(ours, rate(best, np.arange(96, 131)), rtol=1e-6)


def test_coale_kisker_meets_its_rate_at_110_with_a_linear_slowing():
    female, male = jm.extend_ages(jm.example(), 110, "coale-kisker")
    np.testing.assert_allclose([female.rate[110], male.rate[110]], np.tile([[0.8], [1.0]], 39))
    np.testing.assert_allclose(np.diff(np.log(female.rate[86:]), 3, axis=0), 0, atol=1e-10)


def test_li_vaupel_fills_in_each_cohorts_curve():
    extended = jm.extend_ages(women(), 120, "li-vaupel").frame.query("year == 2005 and age > 98")
    surface = jm.li_vaupel(women()).fitted.query("year == 2005 and age > 98")
    np.testing.assert_allclose(extended.rate[: len(surface)], surface.rate)


@pytest.mark.parametrize("rates", [(0, 1e-9), (1 - 1e-9, 1 + 1e-9)])
def test_nearly_equal_schedules_give_nearly_equal_tails_at_0_and_at_1(rates):
    (series,) = women()
    tails = []
    for value in rates:
        with pytest.warns(jm.DataWarning, match="less or no weight"):
            data = remade(series, rate=np.where(np.arange(100)[:, None] == 93, value, series.rate))
            tails.append(jm.extend_ages(data).series[0].rate[96:])
    np.testing.assert_allclose(*tails, rtol=1e-4)
    np.testing.assert_allclose(tails[0], jm.extend_ages(women()).series[0].rate[96:], rtol=0.1)


@lenient
@pytest.mark.parametrize("method", METHODS)
def test_an_extended_forecast_keeps_its_tail_in_tables_and_paths(method):
    plain = jm.forecast(jm.lee_carter(jm.example()), 16)
    extended = jm.extend_ages(plain, 120, method).select(sex="male")
    rates = grid(extended.rates)
    np.testing.assert_allclose(rates[:80], grid(plain.select(sex="male").rates)[:80])
    np.testing.assert_allclose(grid(jm.life_table(extended), "mx"), rates)
    simulated = jm.simulate(extended, age=100, paths=4000).summary
    np.testing.assert_allclose(simulated["median"], jm.life_expectancy(extended, 100).ex, rtol=0.01)
    assert (simulated.sd > 0).all()


def test_what_cannot_be_extended_is_said():
    with pytest.raises(jm.DataError, match="both sexes"):
        jm.extend_ages(women(), method="coherent-kannisto")
    with pytest.raises(jm.DataError, match="usable rates"):
        jm.extend_ages(remade(women().series[0], rate=np.zeros((100, 39))))
