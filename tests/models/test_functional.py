from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.core.dynamics import Arima, History, NoisyAutoregression, RandomWalk
from jaxmort.core.dynamics.noisy_autoregression import choose_processes
from tests.graduation.support import cases, rates_at, selected
from tests.support import lenient, women


def is_exact(case):
    return "horizon" not in case["options"]


@cases("functional", is_exact)
def test_unsmoothed_it_is_the_plain_svd(case):
    fit, values = jm.functional(selected(case["selection"]), **case["options"]), case["values"]
    np.testing.assert_allclose(rates_at(fit.fitted, values), values["rate"], rtol=1e-6)
    np.testing.assert_allclose(fit.terms.explained, values["explained"], rtol=1e-6)


@cases("product_ratio", is_exact)
def test_unsmoothed_product_and_ratio_are_plain_svds(case):
    fit, values = jm.product_ratio(selected(case["selection"]), **case["options"]), case["values"]
    for sex in ("female", "male"):
        one = fit.select(sex=sex)
        np.testing.assert_allclose(
            rates_at(one.fitted, values[sex]), values[sex]["rate"], rtol=1e-6
        )
        shares = values["product_explained"] + values["ratio_explained"]
        np.testing.assert_allclose(one.terms.explained, shares, rtol=1e-6)


def e0_after_20_years(model, case):
    future = jm.forecast(model(selected(case["selection"])), case["options"]["horizon"])
    return jm.life_expectancy(future, years=2032).ex.tolist()


@cases("functional", lambda case: not is_exact(case))
def test_its_forecast_is_near_those_of_r(case):
    (ours,), theirs = e0_after_20_years(jm.functional, case), case["values"]["e0"].values()
    assert min(theirs) - 1 < ours < max(theirs) + 1


@cases("product_ratio", lambda case: not is_exact(case))
def test_the_coherent_forecast_is_near_those_of_r(case):
    ours, theirs = e0_after_20_years(jm.product_ratio, case), case["values"]["e0"]
    for found, by_r in zip(ours, (theirs["female"], theirs["male"]), strict=True):
        assert min(by_r.values()) - 1 < found < max(by_r.values()) + 1
    gap = theirs["female"]["arima"] - theirs["male"]["arima"]
    assert ours[0] - ours[1] == pytest.approx(gap, abs=1)


def history_of(*indexes):
    return History(np.column_stack(indexes)[None], np.arange(len(indexes[0]) + 1.0))


def test_each_index_gets_the_process_that_made_it():
    shocks = np.random.default_rng(1).normal(size=(5, 400))
    reverting = np.zeros(400)
    for year in range(1, 400):
        reverting[year] = 0.5 * reverting[year - 1] + shocks[3, year]
    walk, noisy_walk = np.cumsum(shocks[0] - 1), np.cumsum(shocks[1]) + 2 * shocks[2]
    chosen = choose_processes(history_of(walk, noisy_walk, reverting, shocks[4]), "trending")
    np.testing.assert_allclose(chosen.ar, [1, 1, 0.5, 0], atol=0.12)
    assert chosen.has_drift.tolist() == [True, False, False, False]
    assert 2 < chosen.noise_ratio[1] < 8
    expected = [shocks[0].std(), (1 + 17**0.5) / 2, shocks[3].std(), shocks[4].std()]
    np.testing.assert_allclose(chosen.innovations()[0], expected, rtol=0.1)


def test_the_filter_agrees_with_the_random_walk_and_with_the_arima_kernel():
    shocks = np.random.default_rng(2).normal(size=(2, 60))
    values = np.cumsum(shocks[0] - 1) + 1.5 * shocks[1]
    history = history_of(np.where(np.arange(60) == 30, np.nan, values))
    walk_sd = np.sqrt(RandomWalk().estimate(history).covariance[0, 0])
    as_walk = NoisyAutoregression(np.ones(1), np.zeros(1), walk_sd, np.array([True]))
    for ours, theirs, tolerance in [
        (as_walk, RandomWalk(), 1e-10),
        (choose_processes(history, "trending"), Arima((0, 1, 1)), 0.15),
    ]:
        ours, theirs = ours.process(history), theirs.process(history)
        np.testing.assert_allclose(ours.path(80), theirs.path(80), atol=2 * tolerance)
        np.testing.assert_allclose(
            ours.covariance(80) ** 0.5, theirs.covariance(80) ** 0.5, rtol=tolerance
        )


def with_a_war(years):
    (series,) = women()
    hit = np.outer(
        (series.ages.lower >= 18) & (series.ages.lower < 40), np.isin(series.years.first, years)
    )
    return jm.MortalityData((replace(series, deaths=series.deaths * (1 + 9 * hit)),))


@lenient
@pytest.mark.parametrize("years", [[1990, 1991], [2011, 2012]])
def test_the_robust_fit_finds_a_war_and_forecasts_as_without_it(years):
    def gap(fit):
        ours, theirs = (jm.forecast(one, 10).rates for one in (fit, jm.functional(women())))
        return np.abs(np.log(ours.upper / theirs.upper))[ours.age.between(20, 39)].mean()

    robust = jm.functional(with_a_war(years), robust=True)
    assert f"{years[0]}, {years[1]}" in robust.summary.notes[0]
    assert gap(robust) < 0.15 < 0.4 < gap(jm.functional(with_a_war(years)))


def test_with_decay_recent_years_are_fitted_more_closely():
    def misfit(decay):
        fitted = jm.functional(women(ages=(30, 90)), 2, smooth=False, decay=decay).fitted
        return np.log(fitted.rate / fitted.observed).pow(2).groupby(fitted.year).mean()

    plain, weighted = misfit(None), misfit(0.2)
    assert weighted[-3:].mean() < 0.7 * plain[-3:].mean()
    assert weighted[:3].mean() > plain[:3].mean()


@lenient
def test_the_sexes_keep_together_in_the_long_run_and_on_every_path():
    future = jm.forecast(jm.product_ratio(jm.example()), 300)
    wide = future.rates.pivot(index=["year", "age"], columns="sex", values="rate")
    ratio = np.log(wide.male / wide.female)
    np.testing.assert_allclose(ratio[2312], ratio[2262], atol=0.01)
    women, men = np.log(jm.simulate(future, "rates", age=70, years=2100, paths=500).draws)
    assert np.std(men - women) < 0.5 * np.std(men)


def regions(count):
    random, (series,) = np.random.default_rng(3), women(ages=(50, 95))
    return jm.MortalityData(
        tuple(
            replace(series, population=f"R{n}", deaths=1.0 * random.poisson(series.deaths * 1.1**n))
            for n in range(count)
        )
    )


def test_regions_of_one_sex_share_the_product_and_keep_their_levels():
    fit = jm.product_ratio(regions(3), terms=2)
    assert fit.options["group"] == "sex"
    assert fit.by_year.groupby("year").K.std().max() < 1e-12
    last = jm.forecast(fit).rates.query("year == 2062").groupby("population").rate.sum()
    np.testing.assert_allclose(last / last.iloc[0], [1, 1.1, 1.21], rtol=0.02)


def test_a_series_without_a_partner_fails_alone():
    data = jm.MortalityData((*jm.example(), *regions(1)))
    with pytest.warns(jm.DataWarning, match="at least two series"):
        assert jm.product_ratio(data).summary.status.eq("ok").tolist() == [True, True, False]


def test_a_bootstrap_keeps_each_term_in_its_place():
    fit = jm.bootstrap(jm.product_ratio(jm.example().select(ages=(50, 95)), terms=3), 8)
    for name, rows in fit.draws.query("name in ('K', 'K2', 'k')").groupby("name"):
        by_replicate = rows.pivot(index=["sex", "year"], columns="replicate", values="value")
        assert by_replicate.corr().min().min() > 0.5, name
    with pytest.raises(jm.DataError, match="have been dropped"):
        jm.bootstrap(fit.select(sex="male"), 4)


def test_rates_alone_are_not_smoothed_and_the_user_is_told():
    rates = jm.from_frame(women(ages=(50, 95)).frame[["year", "age", "rate"]], sex="female")
    with pytest.warns(jm.DataWarning, match="smoothing needs deaths"):
        fit = jm.functional(rates)
    np.testing.assert_allclose(fit.fitted.rate, jm.functional(rates, smooth=False).fitted.rate)


@lenient
def test_a_year_on_the_refits_centre_on_todays_value():
    future = jm.forecast(jm.product_ratio(jm.example().select(ages=(55, 95)), terms=2))
    fund = pd.DataFrame({"sex": ["male"], "age": 70, "pension": 1.0})
    capital = jm.longevity_capital(fund, future, 0.03, 2013, method="one-year", paths=200)
    best = capital.summary.best_estimate[0]
    assert capital.draws.mean() == pytest.approx(best, rel=0.005)
    assert 0.002 < capital.draws.std() / best < 0.02
