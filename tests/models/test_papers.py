"""Booth-Maindonald-Smith, Li-Vaupel, Tuljapurkar-Li, Li-Gerland's rotation model, and Li-Lee."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.support import (
    ABRIDGED,
    SHARED,
    data_of,
    grid,
    hmd,
    joined,
    lenient,
    needs_shared,
    r_cases,
    remade,
    shared_cases,
    women,
)

pytestmark = lenient


@pytest.mark.parametrize("case", r_cases("svd"))
def test_the_period_search_agrees_with_r(case):
    fit = jm.booth_maindonald_smith(data_of(case), min_years=21, criterion="deviance")
    assert fit.summary.first_year[0] == case["bms_first_year"]
    np.testing.assert_allclose(fit.periods.R, case["bms_deviance_ratio"], rtol=1e-6)


@needs_shared
@pytest.mark.parametrize("choice", ["minimum", "change-point"])
def test_australia_chooses_1968(choice):
    data = hmd("AUS").select(sex="total", years=(1921, 1999)).group_ages(ABRIDGED)
    fit = jm.booth_maindonald_smith(data, choice=choice)
    assert (fit.summary.first_year[0], round(fit.summary.R[0], 2)) == (1968, 1.34)
    e0 = jm.simulate(
        jm.forecast(fit, 51), years=2050, paths=100_000, rule="coale-demeny"
    ).summary.iloc[0]
    assert (e0.lower, e0["median"], e0.upper) == pytest.approx((84.9, 90.2, 95.4), abs=0.15)


def test_chi_square_lack_of_fit_follows_the_paper():
    data = women().group_ages(ABRIDGED)

    def misfit(start):
        (series,) = own = data.select(years=(start, 2012))
        fit = jm.lee_carter(own, "svd", adjust="poisson")
        k, time = fit.by_year.k.to_numpy(), np.arange(start, 2013)
        line = k.mean() + np.diff(k).mean() * (time - time.mean())
        fitted = [
            series.exposure * np.exp(fit.by_age.a.to_numpy()[:, None] + np.outer(fit.by_age.b, x))
            for x in (k, line)
        ]
        return np.array([((series.deaths - x) ** 2 / x).sum() for x in fitted]) / [18, 19]

    row = jm.booth_maindonald_smith(data).periods.set_index("first_year").loc[1985]
    (base, total), (more_base, more_total) = misfit(1985), misfit(1985) - misfit(1986)
    assert pytest.approx((total / base, more_total / more_base), rel=1e-5) == (row.R, row.RD)


def test_later_terms_come_from_the_adjusted_residuals_and_are_rescaled():
    data = women().group_ages(ABRIDGED)
    with pytest.warns(jm.DataWarning, match="shortest"):
        one, three = (jm.booth_maindonald_smith(data, terms=terms) for terms in (1, 3))
    np.testing.assert_allclose(three.by_year.k, one.by_year.k)
    left = np.log(one.data.series[0].rate / grid(one.fitted))
    first = np.linalg.svd(left - left.mean(axis=1, keepdims=True))[0][:, 0]
    np.testing.assert_allclose(three.by_age.b2, first / first.sum(), atol=1e-8)
    assert three.summary.deviance[0] < one.summary.deviance[0]
    assert np.diff(three.by_year.K).mean() == pytest.approx(1)
    assert np.abs(np.diff(three.by_year.K3)).mean() == pytest.approx(1)
    np.testing.assert_allclose(
        np.outer(three.by_age.B2, three.by_year.K2), np.outer(three.by_age.b2, three.by_year.k2)
    )
    np.testing.assert_allclose(three.subperiods.groupby("first_year").b.sum(), [1, 1, 1])


@pytest.mark.parametrize("case", shared_cases("li_vaupel"))
def test_li_vaupel_agrees_with_an_independent_fit_and_the_paper(case):
    row = jm.li_vaupel(
        hmd().select(case["population"], case["sex"], years=case["years"])
    ).summary.iloc[0]
    names = [name for name in case if name.startswith(("error", "plateau", "sigma"))]
    np.testing.assert_allclose(row[names].astype(float), [case[name] for name in names], rtol=1e-5)
    assert row.exposure_at_start_age == pytest.approx(1000 * case["exposure_at_85_thousands"])
    assert row.sigma2 == pytest.approx(case["printed_sigma2"], abs=0.006)


def test_li_vaupel_recovers_a_logistic_surface():
    x = np.arange(14)[:, None]
    curve = 0.1 * np.exp(0.12 * x) / (1 + 0.1 / 0.75 * np.expm1(0.12 * x))
    data = jm.from_arrays(
        rate=np.tile(curve, 30), ages=range(85, 99), years=range(1980, 2010), sex="female"
    )
    fit = jm.li_vaupel(data, max_age=150)
    assert fit.summary.sigma2[0] == pytest.approx(0.16, rel=1e-6)
    np.testing.assert_allclose(fit.fitted.query("age == 150").rate, 0.75, rtol=0.005)


def test_li_vaupel_takes_a_small_population_with_zeros():
    (series,) = women()
    deaths = np.random.default_rng(0).poisson(series.deaths / 80)
    with pytest.warns(jm.DataWarning, match="half a death"):
        fit = jm.li_vaupel(remade(series, deaths=deaths, exposure=series.exposure / 80))
    assert fit.summary.sigma2[0] == pytest.approx(jm.li_vaupel(women()).summary.sigma2[0], abs=0.04)


@needs_shared
def test_li_vaupel_reads_cohort_files():
    files = [SHARED / f"data/hmd_formats/AUS.c{name}_1x1.txt" for name in ("Mx", "Exposures")]
    cohorts, diagonals = jm.read(*files), hmd("AUS").select(years=(1930, 2015))
    np.testing.assert_allclose(
        *(jm.li_vaupel(one).summary.sigma2 for one in (cohorts, diagonals)), atol=0.01
    )
    with pytest.raises(jm.DataError, match="cohort data"):
        jm.lee_carter(cohorts)


@needs_shared
def test_the_g7():
    names = ["CAN", "FRATNP", "ITA", "JPN", "GBR_NP", "USA"]
    data = hmd().select([*names, "DEUTW"], "total", years=(1950, 1994)).open_at(100)
    gaps = jm.linearity(data).summary.max_gap
    assert (round(gaps.min(), 2), round(gaps.max(), 2)) == (0.05, 0.14)
    adjusted = jm.linearity(data, adjust="e0").summary
    assert set(adjusted.population[adjusted.max_gap > 0.1]) == {"ITA", "JPN"}  # as the paper finds
    infants = data.frame.query("year == 1950 and age == 0").set_index("population").rate[names]
    np.testing.assert_allclose(infants, [0.043, 0.051, 0.070, 0.058, 0.031, 0.033], atol=0.004)


def test_linearity_where_the_three_conditions_hold():
    ages, time = np.arange(121)[:, None] + 0.5, np.arange(30)
    rate = 0.002 * np.exp(0.09 * (ages - 40) - 0.015 * time) * np.where(ages < 40, 1e-3, 1)
    fit = jm.linearity(
        jm.from_arrays(rate=rate, ages=range(121), years=1990 + time, open_group=True)
    )
    row = fit.summary.iloc[0]
    assert (row.theta, row.mean_decline, row.gompertz_r2) == pytest.approx((0.09, 0.015, 1))
    assert max(row.max_gap, row.decline_spread, row.young_deaths) < 0.01
    np.testing.assert_allclose(fit.gains.predicted_gain_exact, fit.gains.gain, rtol=2e-3)
    np.testing.assert_allclose(fit.by_year.e_gompertz, fit.by_year.e_adult, atol=0.01)


def test_the_rotation_model_recovers_its_terms():
    b, c, h = (
        np.linspace(2, 0.5, 8) / 10,
        -np.linspace(0.5, 2, 8) / 10,
        np.linspace(-0.05, 0.05, 11),
    )
    decline = 0.2 * b[:, None] + np.outer(c, h)
    rate = 0.01 * np.exp(-np.c_[np.zeros(8), decline.cumsum(axis=1)])
    fit = jm.decline_rotation(jm.from_arrays(rate=rate, ages=range(8), years=range(2000, 2012)))
    np.testing.assert_allclose(fit.by_age[["b", "c"]].T, [b, c])
    np.testing.assert_allclose(fit.by_year.h, h, atol=1e-12)
    assert (fit.summary.d[0], fit.summary.variance_explained[0]) == pytest.approx((-0.2, 1))


def test_li_lee_keeps_ratios_bounded_on_every_path():
    data = jm.example().group_ages(ABRIDGED)
    fit = jm.li_lee(data)
    pooled = jm.lee_carter(data.combine_sexes(), "svd")
    np.testing.assert_allclose(fit.select(sex="male").by_year.K, pooled.by_year.k)
    assert (fit.summary.explained_augmented > fit.summary.explained_common).all()

    def log_ratio(model):
        draws = jm.simulate(
            jm.forecast(model, 300), "rates", 60, years=[2112, 2312], paths=500
        ).draws
        return np.log(draws[2:] / draws[:2])

    coherent = log_ratio(fit)
    assert coherent.std(axis=1).max() < 0.2
    assert abs(np.diff(coherent.mean(axis=1))[0]) < 0.02
    assert log_ratio(jm.lee_carter(data, "svd")).std(axis=1).min() > 0.5


def test_li_lee_refuses_only_the_series_that_does_not_belong():
    data = jm.example().group_ages(ABRIDGED)
    odd = remade(data.select(years=(1974, 1978)).series[0], "Short")
    with pytest.warns(jm.DataWarning, match="Short female: it has fewer than"):
        fit = jm.li_lee(joined(data, odd))
    pd.testing.assert_frame_equal(fit.by_year, jm.li_lee(data).by_year)
