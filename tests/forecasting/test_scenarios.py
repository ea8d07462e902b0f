"""Long-term rates and a fading excess, against closed forms and the published MP-2020."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import plot
from tests.support import SHARED, adults, grid, joined, lenient, needs_shared, remade, women

pytestmark = lenient
AGES, YEARS = np.arange(20, 116), np.arange(1990, 2017)
TODAY = 0.01 + 0.012 * np.sin(AGES / 9)
MP_RATES = {62: 0.0135, 80: 0.011, 95: 0.004, 115: 0}


def falls(rates):
    return 1 - rates[:, 1:] / rates[:, :-1]


def weight(u):
    return np.where(u < 1, 1 - 3 * u**2 + 2 * u**3, 0)


def steady(today=TODAY):
    rate = np.exp(-10 + 0.08 * AGES)[:, None] * (1 - today[:, None]) ** (YEARS - 2016)
    return jm.lee_carter(jm.from_arrays(rate=rate, ages=AGES, years=YEARS, sex="male"), "svd")


def improvement(fit, **scenario):
    future = jm.forecast(fit, 30, **scenario)
    return falls(np.column_stack([grid(fit.fitted)[:, -1], grid(future.rates)]))


def test_one_rate_is_tapered_and_reached_along_the_cubic():
    final = 0.015 * np.clip((110 - AGES) / 25, 0, 1)[:, None]
    period = np.interp(AGES, [50, 90], [20, 5])[:, None]
    expected = final + (TODAY[:, None] - final) * weight(np.arange(1, 31) / period)
    ours = improvement(steady(), long_term_rate=0.015, convergence={50: 20, 90: 5})
    np.testing.assert_allclose(ours, expected, atol=1e-9)


@needs_shared
@pytest.mark.parametrize(("name", "sex"), [("t3609.xml", "female"), ("t3610.xml", "male")])
def test_mp_2020_from_its_2016_column(name, sex):
    scale = jm.read_scale(SHARED / "data/soa" / name)
    published = scale.wide().loc[40:95, 2017:2036]
    choices = {"convergence": 10, "cohort_share": 0.5, "cohort_convergence": 20}
    rebuilt = jm.converging_scale(scale, 2016, {sex: MP_RATES}, **choices).wide()
    np.testing.assert_allclose(rebuilt.loc[40:95, 2017:2036], published, atol=1e-4)
    pd.testing.assert_frame_equal(rebuilt.loc[:, :2016], scale.wide().loc[:, :2016])
    fit = steady(scale.wide().loc[20:115, 2016].to_numpy())
    ours = improvement(fit, long_term_rate=MP_RATES, **choices)
    np.testing.assert_allclose(ours[20:76, :20], published, atol=1e-4)


@pytest.mark.parametrize("model", ["lee-carter", "auto", "saint", "li-lee", "cbd", "apc"])
def test_any_model_converges_on_the_closed_table_and_keeps_its_uncertainty(model):
    fit = jm.fit(adults(), model).select(sex="male")
    own, future = jm.forecast(fit, 30), jm.forecast(fit, 30, long_term_rate=0.02, cohort_share=0.5)
    for source in (future, jm.extend_ages(future, 120, "coale-kisker")):
        table = grid(jm.life_table(source, years=[2040, 2041]), "mx")
        final = 0.02 * np.clip((110 - np.arange(55, 55 + len(table))) / 25, 0, 1)
        np.testing.assert_allclose(falls(table)[:, 0], final, atol=1e-9)
    np.testing.assert_allclose(grid(future.rates)[:, 0], grid(own.rates)[:, 0], rtol=0.02)
    ratios = [result.rates.upper / result.rates.rate for result in (own, future)]
    np.testing.assert_allclose(*ratios, rtol=0.02 if model == "cbd" else 1e-9)
    paths = jm.simulate(future, age=65, kind="cohort", years=2030, paths=4000).summary
    central = jm.life_expectancy(future, 65, "cohort", 2030).ex
    np.testing.assert_allclose(paths["median"], central, atol=0.1)


@pytest.mark.parametrize("options", [{"jump_off": "observed"}, {}])
def test_a_jump_in_level_is_not_taken_for_improvement(options):
    fit = jm.lee_carter(women(), weights=lambda age, year: np.where(year == 2012, 0.1, 1))
    own = grid(jm.forecast(fit, 3, **options).rates)
    future = jm.forecast(fit, 3, long_term_rate=0.015, convergence=400, cohort_share=1, **options)
    ours = grid(future.rates)
    np.testing.assert_allclose(ours[:20], own[:20], rtol=1e-4)
    np.testing.assert_allclose(falls(ours)[30:, 0], falls(own)[28:-2, 0], atol=1e-4)


def test_periods_of_five_years_fall_by_the_yearly_rate():
    (series,) = women(ages=(40, 80), years=(1975, 2009))
    deaths, exposure = (counts.reshape(41, 7, 5).sum(2) for counts in series.counts)
    labels = [f"{year}-{year + 4}" for year in range(1975, 2009, 5)]
    data = jm.from_arrays(deaths, exposure, ages=range(40, 81), years=labels, sex="female")
    rates = grid(jm.forecast(jm.lee_carter(data), long_term_rate=0.015).rates)
    np.testing.assert_allclose(falls(rates)[:, -1], 1 - 0.985**5)


def test_a_scale_carries_a_basis_to_the_forecast(tmp_path):
    future = jm.forecast(jm.lee_carter(adults()), long_term_rate={"male": 0.02, "female": 0.01})
    jm.improvement_scale(future).write(tmp_path / "scale.xml")
    base = jm.basis(future, years=2012)
    carried = jm.basis(base, years=(2013, 2062), scale=tmp_path / "scale.xml", base_year=2012)
    np.testing.assert_allclose(carried.frame.q, jm.basis(future).frame.q, rtol=1e-10)


def test_values_and_capital_follow_the_scenario():
    fit = jm.lee_carter(adults(), exclude_years=2012)
    fund = pd.DataFrame({"sex": ["male", "female"], "age": [65, 70], "amount": 1.0})
    future = jm.forecast(fit, long_term_rate=0.04, convergence=5, excess_decay=0.5)
    value = jm.value(fund, future, 0.03, paths=4000).summary.iloc[0]
    assert value.best_estimate == pytest.approx(
        jm.value(fund, jm.basis(future), 0.03).summary.best_estimate[0]
    )
    assert (
        value.best_estimate
        > 1.03 * jm.value(fund, jm.basis(fit), 0.03, 2013).summary.best_estimate[0]
    )
    assert abs(value["mean"] - value.best_estimate) < 0.1 * value.sd
    draws = jm.longevity_capital(fund, future, 0.03, method="one-year", paths=500).draws
    assert abs(draws.mean() - value.best_estimate) < 0.2 * draws.std()


def shocked():
    """Deaths exactly on a trend, but for an excess that rises with age in the last two years."""
    (series,) = women(ages=(40, 89))
    fit = jm.lee_carter(women(ages=(40, 89), years=(1974, 2010)))
    expected = (
        100 * series.exposure * np.hstack([grid(fit.fitted), grid(jm.forecast(fit, 2).rates)])
    )
    excess = np.linspace(0.05, 0.25, 50)
    deaths = expected * np.exp(np.outer(excess, [0] * 37 + [2, 1]))
    return remade(series, deaths=deaths, exposure=100 * series.exposure), excess


def test_an_excess_is_measured_and_fades_to_its_permanent_share():
    data, excess = shocked()
    fit = jm.lee_carter(data, exclude_years=(2011, 2012))
    own, future = jm.forecast(fit), jm.forecast(fit, excess_decay=0.75, excess_permanent=0.2)
    measured = grid(future.excess, "excess")
    np.testing.assert_allclose(measured, np.outer(excess, [2, 1]), atol=0.015)
    left = 0.2 + 0.8 * 0.75 ** np.arange(1, 51)
    for column in ("rate", "lower"):
        added = np.log(grid(future.rates, column) / grid(own.rates, column))
        np.testing.assert_allclose(added, np.outer(measured[:, 1], left), atol=1e-12)
    deaths = data.series[0].deaths[:, -2:]
    truth = (deaths * -np.expm1(-np.outer(excess, [2, 1]))).sum(axis=0)
    np.testing.assert_allclose(future.excess_deaths.excess_deaths, truth, rtol=0.02)
    pd.testing.assert_frame_equal(own.excess, future.excess)
    assert len(plot.excess(future).axes) == 2


def test_auto_finds_the_shock_and_rates_alone_have_an_excess():
    data, excess = shocked()
    rates = remade(data.series[0], rate=data.series[0].rate)
    for fit in (jm.auto(data), jm.lee_carter(rates, "svd", exclude_years=(2011, 2012))):
        future = jm.forecast(fit, excess_decay=0.5)
        np.testing.assert_allclose(grid(future.excess, "excess")[:, 1], excess, atol=0.06)
    assert future.excess_deaths.empty


def test_a_series_without_excluded_last_years_fails_alone():
    data = joined(women(years=(1974, 2010)), jm.example().select(sex="male"))
    future = jm.forecast(jm.lee_carter(data, exclude_years=2012), excess_decay=0.5)
    assert "2010 is part of the fit" in future.summary.status[0]
    assert future.summary.status[1] == "ok"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"excess_decay": 0.5}, "2012 is part of the fit.*exclude_years"),
        ({"excess_decay": 75}, "share from 0 to 1"),
        ({"excess_permanent": 0.2}, "needs an excess_decay"),
        ({"long_term_rate": 1.5}, "write 0.015"),
        ({"long_term_rate": "0.015"}, "write 0.015"),
        ({"long_term_rate": {}}, "at least one age"),
        ({"long_term_rate": {"male": 0.01}}, "not for female"),
        ({"long_term_rate": pd.DataFrame({"x": [1]})}, "age column"),
        ({"long_term_rate": 0.01, "convergence": 0}, "number of years"),
        ({"long_term_rate": 0.01, "cohort_convergence": 9}, "needs a cohort_share"),
        ({"convergence": 10}, "need a long_term_rate"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(jm.DataError, match=message):
        jm.forecast(jm.lee_carter(women(), exclude_years=2005), **options)
