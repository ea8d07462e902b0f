import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.support import grid, hmd, joined, lenient, needs_shared, remade, shared_cases, women

pytestmark = lenient
PAPER = jm.saint_paper_parameters("female")
POOL = "USA JPN DEUTW GBRTENW FRATNP ITA ESP AUS CAN NLD PRT AUT BEL CHE SWE NOR DNK FIN ISL"
AGES = [20, 60, 70, 80]
TABLE_3 = {  # last year: SAINT and Lee-Carter for women, then for men
    1950: (5.08, 5.38, 5.30, 5.91),
    1970: (5.02, 5.55, 5.39, 6.09),
    1990: (6.00, 6.55, 5.00, 5.78),
    2005: (6.25, 6.31, 4.89, 5.96),
}


def printed(**changes):
    return jm.forecast(jm.saint_from_parameters(**PAPER | changes), 100)


@pytest.mark.parametrize(
    ("spread", "kind", "year", "expected"),
    [
        (0, "cohort", 2005, [71.67, 27.37, 17.88, 10.17]),
        (0, "cohort", 2025, [74.96, 30.27, 20.36, 11.98]),
        (1, "cohort", 2005, [71.67, 27.05, 17.41, 9.66]),
        (1, "cohort", 2025, [74.96, 30.26, 20.34, 11.96]),
        (0, "period", 2005, [62.92, 24.85, 16.54, 9.64]),
        (0, "period", 2025, [65.98, 27.43, 18.75, 11.28]),
        (0, "period", 2045, [68.94, 30.02, 21.04, 13.08]),
        (0, "period", 2105, [77.27, 37.70, 28.15, 19.13]),
        (1, "period", 2005, [60.89, 23.10, 15.11, 8.68]),
        (1, "period", 2025, [65.91, 27.36, 18.69, 11.24]),
        (1, "period", 2045, [68.94, 30.02, 21.04, 13.08]),
        (1, "period", 2105, [77.27, 37.70, 28.15, 19.13]),
    ],
)
def test_table_2(spread, kind, year, expected):
    ours = jm.life_expectancy(printed(spread=spread * PAPER["spread"]), AGES, kind, [year]).ex
    np.testing.assert_allclose(ours, expected, atol=0.01)


def test_figure_5_as_the_printed_parameters_give_it():
    row = jm.simulate(printed(), age=60, kind="cohort", years=[2005], paths=100_000).summary.iloc[0]
    assert (row["mean"], row["sd"]) == pytest.approx((27.03, 0.384), abs=0.005)


def test_bands_are_those_of_section_2_3_3():
    a, omega, regressors = (
        PAPER["var"],
        PAPER["omega"],
        np.array([1, 0.5, (6400 - 9600 + 9160 / 3) / 1000]),
    )
    powers = [np.linalg.matrix_power(a, i) for i in range(8)]
    sd = np.sqrt(regressors @ sum(p @ omega @ p.T for p in powers[:7]) @ regressors)
    row = printed().rates.query("year == 2012 and age == 80").iloc[0]
    assert np.log(row.upper / row.rate) == pytest.approx(1.959964 * sd)
    np.testing.assert_allclose(
        printed().by_year[["level", "slope", "curvature"]].iloc[6], powers[7] @ PAPER["spread"]
    )


@pytest.mark.parametrize("case", shared_cases("saint"))
def test_an_independent_fit_and_table_3(case):
    reference = hmd().select(case["reference"], case["sex"], case["ages"], case["years"])
    denmark = reference.select("DNK")
    fit = jm.saint(denmark, reference, var_centre=False)
    row, found = fit.summary.iloc[0], fit.parameters.set_index("name")
    assert row.trend_deviance == pytest.approx(case["trend_deviance"], rel=1e-9)
    np.testing.assert_allclose(
        found.estimate[list(case["theta"])], list(case["theta"].values()), rtol=1e-4
    )
    assert row.sigma_at_bound == case["sigma_at_bound"]
    if case["sigma_at_bound"]:
        assert list(found.se.isna()) == [True] + [False] * 7
        assert "no Wald interval" in row.notes
    else:
        np.testing.assert_allclose(
            found[["se", "conditional_se"]].T, [case["se"], case["conditional_se"]], rtol=1e-3
        )
    np.testing.assert_allclose(
        fit.by_year.iloc[-1, 3:].astype(float), case["spread_last_year"], atol=1e-5
    )
    np.testing.assert_allclose(
        fit.var.value, np.ravel([case["var_A"], case["var_omega"]]), atol=1e-5
    )
    assert pytest.approx(case["G2_percent"], abs=1e-4) == 100 * row.G2
    ours = 100 * np.array([row.G2, jm.lee_carter(denmark).summary.G2[0]])
    np.testing.assert_allclose(
        ours, np.reshape(TABLE_3[case["years"][1]], (2, 2))[int(case["sex"] == "male")], atol=0.2
    )


@needs_shared
@pytest.mark.parametrize("sex", ["female", "male"])
def test_the_printed_var_follows_from_the_data(sex):
    denmark = hmd("DNK").select(sex=sex, ages=(20, 100), years=(1933, 2005))
    fit = jm.saint(denmark, "paper")
    ours = fit.var.query("matrix == 'A1'").value.to_numpy().reshape(3, 3)
    np.testing.assert_allclose(ours, jm.saint_paper_parameters(sex)["var"], atol=0.01)
    assert jm.forecast(fit, 400).by_year.level.iloc[-1] == pytest.approx(0, abs=1e-4)


@needs_shared
def test_background_mortality_is_not_let_grow():
    pool = hmd().select(POOL.split(), "female", (20, 100), (1960, 2019))
    bounded, free = (
        jm.saint(pool.select("DNK"), pool, rising_background=flag) for flag in (False, True)
    )
    ex = [jm.life_expectancy(jm.forecast(fit), 20, years=2069) for fit in (bounded, free)]
    assert [table.ex[0] for table in ex] == pytest.approx([72.6, 17.6], abs=0.3)
    assert [table.plausible[0] for table in ex] == [True, False]


def test_gamma2_at_its_bound_is_treated_as_sigma_is():
    rising = PAPER | {"theta": PAPER["theta"] | {"gamma1": -8.0, "gamma2": 0.03}}
    rates = jm.life_table(
        jm.saint_from_parameters(**rising | {"year": 1974, "spread": np.zeros(3)}),
        years=(1974, 2012),
    )
    rate = grid(rates, "mx")[:79]
    data = jm.from_arrays(
        1e5 * rate, 1e5 + 0 * rate, ages=range(20, 99), years=range(1974, 2013), sex="female"
    )
    bounded, free = (jm.saint(data, rising_background=flag) for flag in (False, True))
    assert free.parameters.estimate.iloc[-1] == pytest.approx(0.03, abs=0.01)
    assert bounded.parameters.estimate.iloc[-1] == 0
    assert np.isnan(bounded.parameters.se.iloc[-1])
    assert (bounded.summary.gamma2_at_bound[0], free.summary.gamma2_at_bound[0]) == (True, False)
    assert "gamma2 is at its bound" in bounded.summary.notes[0]
    refitted = jm.bootstrap(bounded, 5).draws.query("name == 'gamma2'").value
    assert len(refitted) == 5
    assert refitted.between(-0.005, 0).all()


def trend_population(factor=1.0, exposure=1e6):
    """Expected deaths under the paper's trend, on the Danish ages and years."""
    rate = grid(jm.saint(women(), "paper").trend) * factor
    return jm.from_arrays(
        rate * exposure,
        0 * rate + exposure,
        ages=range(20, 99),
        years=range(1974, 2013),
        sex="female",
    )


def test_the_trend_is_recovered_with_no_starting_values():
    found = jm.saint(women(), trend_population()).parameters.set_index("name").estimate
    np.testing.assert_allclose(
        found[list(PAPER["theta"])], list(PAPER["theta"].values()), rtol=2e-3
    )


def test_a_cohort_term_is_recovered():
    born = np.arange(1974, 2013) - np.arange(20, 99)[:, None]
    reference = trend_population(np.exp(np.interp(born, [1915, 1930, 1945], [0, 0.1, 0])))
    found = jm.saint(women(), reference, cohort_knots=[1915, 1930, 1945]).parameters.iloc[-1]
    # The data scale all of mortality, and the term acts before frailty, so it is a little larger.
    assert (found["name"], found.estimate) == ("cohort_1930", pytest.approx(0.1, abs=0.01))


def test_dispersion_scales_the_errors():
    plain, scaled = (jm.saint(women(), scale_by_dispersion=flag) for flag in (False, True))
    ratio = (scaled.parameters.se / plain.parameters.se).dropna()
    np.testing.assert_allclose(ratio, np.sqrt(plain.summary.dispersion[0]))


def test_young_ages_and_the_open_group_are_left_out_with_a_word():
    with pytest.warns(jm.DataWarning, match="under 20"):
        fit = jm.saint(jm.example(), "paper")
    assert (fit.fitted.age.min(), fit.fitted.age.max()) == (20, 98)
    assert jm.life_table(fit, years=2012).age.max() == 120


def test_the_trends_tables_agree_with_each_other():
    fit, theta = jm.saint(women(), "paper"), PAPER["theta"]
    np.testing.assert_allclose(fit.frailty.inverted, fit.frailty.individual, rtol=1e-3)
    centred = -np.gradient(np.log(grid(fit.frailty, "senescent")), axis=1)
    np.testing.assert_allclose(
        grid(fit.improvement, "improvement")[:, 1:38], centred[:, 1:38], atol=1e-6
    )
    last = fit.improvement.query("year == 2112 and age == 60").iloc[0]
    assert last.limit == pytest.approx(-theta["kappa2"] - 60 * theta["g2"])
    assert last.improvement == pytest.approx(last.limit, rel=0.01)
    assert np.isinf(fit.cohort_limit.limit).all()
    flat = jm.saint_from_parameters(**PAPER | {"theta": theta | {"g2": 0, "g3": 0}})
    np.testing.assert_allclose(
        flat.cohort_limit.limit, (theta["g1"] + theta["kappa2"]) / theta["sigma"] ** 2
    )


def fund(size):
    (series,) = women(ages=(40, 95), years=(2003, 2012))
    exposure = series.exposure / size
    deaths = np.random.default_rng(2).poisson(series.rate * exposure * 0.8).astype(float)
    deaths[:, 4] = np.nan
    return remade(series, "Fund", deaths=deaths, exposure=exposure)


def test_a_small_fund_with_zeros_and_a_gap():
    fit = jm.saint(fund(400), "paper")
    assert fit.summary.n_zero[0] > 150
    assert len(fit.by_year) == 9
    row = jm.simulate(jm.forecast(fit), age=65, kind="cohort", years=2013, paths=500).summary.iloc[
        0
    ]
    assert 19 < row.lower < row.upper < 27


def test_own_regressors_and_a_mean():
    fit = jm.saint(fund(400), "paper", regressors={"level": np.ones_like}, var_mean=True)
    (series,) = fund(400)
    ratio = series.deaths.sum(axis=0) / (grid(fit.trend) * series.exposure).sum(axis=0)
    np.testing.assert_allclose(fit.by_year.level, np.log(ratio[~np.isnan(ratio)]), atol=1e-9)
    assert jm.forecast(fit, 60).by_year.level.iloc[-1] == pytest.approx(fit.by_year.level.mean())


def test_more_lags_solve_the_yule_walker_equations():
    from scipy.linalg import solve_toeplitz

    fit = jm.saint(women(), "paper", regressors={"level": np.ones_like}, var_lags=2)
    spread = fit.by_year.level.to_numpy()
    y = spread - spread.mean()
    lagged = [y[h:] @ y[: len(y) - h] for h in range(3)]
    a = solve_toeplitz(lagged[:2], lagged[1:])
    np.testing.assert_allclose(fit.var.value[:2], a)
    assert jm.forecast(fit, 1).by_year.level[0] == pytest.approx(a @ spread[:-3:-1])


def test_a_spread_that_is_not_stationary_is_reported():
    with pytest.warns(jm.DataWarning, match="not stationary"):
        jm.saint_from_parameters(**PAPER | {"var": 1.05 * np.eye(3)})
    drifting = trend_population(np.exp(0.02 * np.arange(39)))
    with pytest.warns(jm.DataWarning, match="does not look stationary"):
        assert not jm.saint(drifting, "paper", regressors=[np.ones_like]).summary.stationary[0]


def test_a_group_is_coherent_and_each_member_is_as_if_alone():
    (series,) = women()
    group = joined(women(), remade(series, "Frail", deaths=1.3 * series.deaths))
    with pytest.warns(jm.DataWarning, match="Frail female: mortality has kept its distance"):
        jm.saint(group)
    fit = jm.saint(group, var_centre=False)
    alone = jm.saint(women(), group).by_year
    pd.testing.assert_frame_equal(fit.select("Denmark").by_year, alone)
    ex = jm.life_expectancy(jm.forecast(fit, 300), 60, years=[2013, 2312]).ex
    assert abs(ex[0] - ex[2]) > 1.5
    assert abs(ex[1] - ex[3]) < 0.1


def test_parameter_uncertainty_widens_bands_and_simulations():
    fit = jm.saint(women(), scale_by_dispersion=True)
    plain, wide = (jm.forecast(fit, parameter_uncertainty=flag) for flag in (False, True))
    assert (
        np.log(wide.rates.upper / wide.rates.rate)
        > 1.1 * np.log(plain.rates.upper / plain.rates.rate)
    ).mean() > 0.7
    sds = [jm.simulate(one, age=65, years=2060, paths=2000).summary.sd[0] for one in (plain, wide)]
    assert sds[1] > 1.1 * sds[0]
