import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.core.dynamics import ChangingTrend, History
from jaxmort.kernels.fitting import forecast_errors
from jaxmort.kernels.fitting.forecast_errors import PERSISTENCE
from jaxmort.kernels.numerics.smoothing import roughness, smooth
from tests.support import ABRIDGED, ROOT, grid, hmd, joined, lenient, needs_shared, remade, women

AGES, YEARS = np.arange(100), np.arange(1974, 2013)


def gompertz(name, pace=0.015, level=0.0, people=1e5, years=YEARS, sex="female", seed=0):
    """Poisson deaths about rates that fall at one pace."""
    rate = np.exp(level - 10 + 0.09 * AGES[:, None] - pace * (years - 2012))
    exposure = np.full(rate.shape, people)
    deaths = np.random.default_rng(seed).poisson(rate * exposure)
    return jm.from_arrays(deaths, exposure, ages=AGES, years=years, population=name, sex=sex)


def e0(fit, year=2040, age=0):
    return jm.life_expectancy(jm.forecast(fit), age, years=year).ex.to_numpy()


def log_rates(fit, horizon=100):
    rates = jm.forecast(fit, horizon).rates
    return [np.log(grid(rows)) for _, rows in rates.groupby(["population", "sex"], sort=False)]


def test_the_smoother_solves_its_least_squares_problem(x64):
    rng = np.random.default_rng(0)
    y, weight = rng.normal(size=12), rng.uniform(size=12)
    second_differences = np.diff(np.eye(12), 2, axis=0)
    exact = np.linalg.solve(
        np.diag(weight) + 7 * second_differences.T @ second_differences, weight * y
    )
    np.testing.assert_allclose(smooth(y, weight, 7 * roughness(np.arange(12.0), 2)), exact)


def test_it_finds_a_known_level_and_pace():
    fit = jm.auto(gompertz("A", 0.01, people=1e7))
    np.testing.assert_allclose(
        log_rates(fit)[0][30:90, 0], -10 + 0.09 * AGES[30:90] - 0.01, atol=0.02
    )
    first_year = fit.improvement.query("year == 2013 and 30 <= age < 90")
    np.testing.assert_allclose(first_year.long_run, 0.01, atol=0.001)
    last_year = fit.improvement.query("year == 2112 and age < 70")
    np.testing.assert_allclose(last_year.long_run, 0.015, atol=0.0005)  # The usual pace.
    assert fit.summary.borrowed_from[0] == "nothing"
    assert fit.summary[["borrowed", "n_shock_years"]].iloc[0].tolist() == [0, 0]


def test_its_reasons_add_up_to_its_forecast():
    fit = jm.auto(jm.example())
    table = fit.improvement.query("sex == 'male'")
    sources = table[["long_run", "pool_momentum", "own_momentum", "convergence"]]
    np.testing.assert_allclose(sources.sum(axis=1), table.improvement, atol=1e-12)
    men = log_rates(fit)[1]
    np.testing.assert_allclose(table.query("year == 2022").improvement, men[:, 8] - men[:, 9])
    assert list(fit.summary.borrowed_from) == ["Denmark male", "Denmark female"]
    assert fit.summary.borrowed.between(0.01, 0.5).all()


def test_a_century_ahead_rates_are_smooth_and_the_sexes_in_order():
    hers, his = log_rates(jm.auto(jm.example()))
    assert (his > hers).all()
    assert (his - hers)[:, -1].max() < (his - hers)[:, 0].max()
    assert np.diff(his[35:], axis=0).min() > 0
    bends, usual = (
        np.abs(np.diff(rates[35:95], 2, axis=0)).max(axis=0)
        for rates in (his, log_rates(jm.lee_carter(jm.example()))[1])
    )
    assert bends[-1] < bends[0] < usual[0] / 2


def test_populations_with_other_paces_stop_drifting_apart():
    data = joined(gompertz("A", 0.025, -0.2), gompertz("B", 0.01, 0.2, seed=1))
    leader, laggard = log_rates(jm.auto(data))
    gap = (laggard - leader)[30:70].mean(axis=0)
    assert 0.4 < gap.min() < gap.max() < 0.55  # Their paces alone would take it to 1.9.
    assert gap[-1] == pytest.approx(gap[49], abs=0.01)


@pytest.mark.parametrize(("pace", "direction"), [(0, -1), (0.04, 1)])
def test_the_rest_of_the_batch_moves_a_population_a_little_and_is_named(pace, direction):
    others = [gompertz(f"B{seed}", pace, 0.8, seed=seed) for seed in range(5)]
    alone, pooled = jm.auto(gompertz("A")), jm.auto(joined(gompertz("A"), *others))
    assert 0.1 < direction * (e0(pooled, 2070)[0] - e0(alone, 2070)[0]) < 0.5
    assert 0.01 < -direction * pooled.summary.pool_effect[0] <= 0.03
    assert pooled.summary.borrowed_from[0] == "B0, B1, B2, B3 and 1 more"


@pytest.mark.parametrize("pace", [0, 0.015, 0.035])
def test_good_and_bad_news_move_it_alike(pace):
    (series,) = gompertz("A", pace, people=1e6)

    def cohort_e65(news):
        deaths = series.deaths * np.exp(np.where(YEARS == 2012, news, 0))
        future = jm.forecast(jm.auto(remade(series, deaths=deaths)))
        return jm.life_expectancy(future, 65, years=2013, kind="cohort").ex[0]

    gain, loss = cohort_e65(-0.03) - cohort_e65(0), cohort_e65(0) - cohort_e65(0.03)
    assert gain > 0.1
    assert gain == pytest.approx(loss, rel=0.15)


def test_a_user_can_count_shock_years_as_any_others():
    (series,) = calm = gompertz("A")
    hit = remade(series, deaths=series.deaths * np.where(YEARS > 2010, 1.25, 1))
    with pytest.warns(jm.DataWarning, match='fade in full.*shocks="keep"'):
        jm.auto(hit)
    kept = jm.auto(hit, shocks="keep")
    assert (kept.options["shocks"], kept.summary.n_shock_years[0]) == ("keep", 0)
    with pytest.warns(jm.DataWarning, match="ends in or just after a shock"):
        assert e0(kept, 2013) < e0(jm.auto(calm), 2013) - 1.5
    with pytest.raises(ValueError, match="fade"):
        jm.auto(calm, shocks="drop")


def test_a_fund_takes_its_references_trend_and_keeps_its_gap():
    country = gompertz("Country", 0.035, people=1e6)
    fund = gompertz("Fund", 0.035, -0.3, people=500, years=YEARS[-6:]).select(ages=(55, 95))
    fit = jm.auto(fund, country)
    gap = log_rates(fit)[0] - log_rates(jm.auto(country))[0][55:96]
    assert gap[:, 0].mean() == pytest.approx(-0.3, abs=0.1)
    assert gap[:, 40].mean() == pytest.approx(-0.3, abs=0.15)
    assert abs(fit.summary.pool_effect[0]) > 0.06  # More than a member of the pool may take.
    assert fit.summary.borrowed_from[0] == "Country"


@pytest.mark.parametrize("part", [{"ages": (0, 40)}, {"years": (2005, 2012)}])
def test_a_reference_that_has_nothing_to_lend_is_refused(part):
    with pytest.raises(jm.DataError, match="give one that covers this series"):
        jm.auto(women(ages=(60, 90), years=(1974, 2000)), women(**part))


@pytest.mark.parametrize("shocked", [[2011, 2012], [2009, 2010], [1990]])
def test_shock_years_are_set_aside_and_named(shocked):
    (series,) = calm = gompertz("A")
    hit = remade(series, deaths=series.deaths * np.where(np.isin(YEARS, shocked), 1.25, 1))
    with pytest.warns(jm.DataWarning, match=f"shock years: {'-'.join(map(str, shocked))}\\."):
        fit = jm.auto(hit)
    assert e0(fit) == pytest.approx(e0(jm.auto(calm)), abs=0.2)


def test_a_lasting_rise_is_no_shock():
    (series,) = gompertz("A", pace=0)
    risen = remade(series, deaths=series.deaths * np.where(YEARS > 2000, 1.25, 1))
    assert jm.auto(risen).summary.n_shock_years[0] == 0


def test_grouped_ages_periods_and_rates_alone_give_the_same_forecast():
    (series,) = women()
    usual = e0(jm.auto(women()))

    def in_fives(cells):
        return cells[:, 4:].reshape(-1, 7, 5).sum(axis=2)

    periods = jm.from_arrays(
        in_fives(series.deaths),
        in_fives(series.exposure),
        ages=[series.ages.label(at) for at in range(len(series.ages))],
        years=[f"{year}-{year + 4}" for year in range(1978, 2012, 5)],
        sex="female",
    )
    assert e0(jm.auto(women().group_ages([*ABRIDGED, 90, 95]))) == pytest.approx(usual, abs=0.6)
    assert e0(jm.auto(remade(series, rate=series.rate))) == pytest.approx(usual, abs=0.3)
    assert e0(jm.auto(periods), 2038) == pytest.approx(usual, abs=1)


@lenient
def test_ragged_series_are_pooled_and_a_bad_one_fails_alone():
    data = joined(
        gompertz("Whole"),
        gompertz("Early", years=YEARS[:25], seed=1),
        gompertz("Late", years=YEARS[-4:], seed=2),
        gompertz("Old", seed=3).select(ages=(60, 95)),
        gompertz("Short", years=YEARS[-2:]),
    )
    fit = jm.auto(data)
    status = fit.summary.set_index("population").status
    assert "too few years" in status.pop("Short")
    assert (status == "ok").all()
    assert np.ptp(e0(fit, age=65)) < 0.6


def test_nothing_after_the_origin_reaches_it_by_its_reference():
    (series,) = women()
    altered = remade(series, deaths=series.deaths * np.where(series.years.first > 2000, 3, 1))
    scores = [
        jm.backtest(women(), {"auto": lambda data, pool=pool: jm.auto(data, pool)}, 2000, 5).scores
        for pool in (women(), altered)
    ]
    pd.testing.assert_frame_equal(*scores)


@lenient
def test_bands_follow_the_past_and_allow_for_a_new_trend():
    (series,) = steady = gompertz("A", people=1e7)
    turning = remade(series, deaths=series.deaths * np.exp(0.15 * np.sin((YEARS - 1974) / 6)))
    calm, unsure = (
        jm.simulate(jm.forecast(jm.auto(data), 60), years=[2022, 2052]).summary.sd.to_numpy()
        for data in (steady, turning)
    )
    assert (unsure > 2 * calm).all()
    assert calm[1] > 2.5 * calm[0]  # A random walk's would double.


def test_the_filter_gives_the_posterior_of_the_whole_normal_likelihood(x64):
    rng, n_years, slope = np.random.default_rng(1), 25, -0.01
    index, noise = rng.normal(slope, 0.02, n_years).cumsum(), np.full(n_years, 1e-5)
    ahead, sizes = np.arange(n_years), forecast_errors._SIZES
    added = np.append(0, np.cumsum(PERSISTENCE ** ahead[:-1]))
    since = ahead[:, None] - ahead[1:]
    log_posterior = -(forecast_errors._GRID**2).sum(axis=0) / 2
    for at, (slope_error, volatility, passing) in enumerate(sizes.T):
        renewal = slope_error * np.sqrt(1 - PERSISTENCE**2)
        by_shock = np.where(since >= 0, volatility + renewal * added[np.maximum(since, 0)], 0)
        covariance = 100 + slope_error**2 * np.outer(added, added) + by_shock @ by_shock.T
        covariance += np.diag(passing**2 + noise)
        surprise = index - slope * ahead
        quadratic = surprise @ np.linalg.solve(covariance, surprise)
        log_posterior[at] -= (np.linalg.slogdet(covariance)[1] + quadratic) / 2
    posterior = np.exp(log_posterior - np.logaddexp.reduce(log_posterior))
    calendar = forecast_errors.Calendar(ahead + 0.0, 1.0, n_years - 1.0)
    found = forecast_errors._posterior_sizes(index, noise, np.ones(n_years), slope, calendar)
    np.testing.assert_allclose(found[:2], np.sqrt(sizes[:2] ** 2 @ posterior), rtol=1e-6)


def test_the_variance_that_is_sized_is_that_of_the_paths():
    trend = ChangingTrend(volatility=0.02, level_error=0.01, slope_error=0.005, persistence=0.9)
    rng, n_paths, variances = np.random.default_rng(0), 100_000, []
    k, slope = rng.normal(0, [[0.01], [0.005]], (2, n_paths))
    for shock in rng.normal(size=(30, n_paths)):
        k, slope = k + slope + 0.02 * shock, 0.9 * slope + 0.005 * np.sqrt(1 - 0.81) * shock
        variances.append(k.var())
    process = trend.process(History(np.zeros((1, 3, 1)), np.arange(4.0)))
    np.testing.assert_allclose(trend.variance(30), variances, rtol=0.02)
    np.testing.assert_allclose(trend.variance(30), process.covariance(33)[0, 3:, 0, 0])


def test_the_sexes_share_their_shocks():
    draws = jm.simulate(jm.forecast(jm.auto(jm.example())), years=2040, keep_draws=True).draws
    assert np.corrcoef(draws)[0, 1] > 0.4


@needs_shared
@lenient
def test_the_pandemic_hardly_moves_it():
    data = hmd("DNK", "ESP", "ITA", "SWE", "USA")
    before, after = (e0(jm.auto(data.select(years=(1960, end))), 2050) for end in (2019, 2021))
    assert np.median(np.abs(after - before)) < 0.5


@needs_shared
@lenient
def test_it_beats_lee_carter_with_bands_that_hold():
    data = hmd("AUS", "CHE", "DNK", "ESP", "FRATNP", "ITA", "NLD", "SWE")
    data = data.select(sex=["female", "male"], years=(1940, 2019)).group_ages(range(101))
    result = jm.backtest(data, ["auto", "lee-carter"], [1982, 1992, 2002], window=40)
    ours, theirs = (result.ranking.set_index("model").loc[name] for name in ("auto", "lee-carter"))
    assert ours.e0_error < 0.7 * theirs.e0_error
    assert ours.e65_error < 0.7 * theirs.e65_error
    assert ours.e0_coverage > 0.9


@needs_shared
@lenient
@pytest.mark.parametrize("last_year", [2010, 2019])
def test_its_one_year_capital_is_of_the_size_that_other_models_give(last_year):
    data = hmd("GBRTENW").select(sex=["female", "male"], years=(1960, last_year))
    member = pd.DataFrame({"sex": ["male"], "age": [70], "pension": [1000.0]})
    future = jm.forecast(jm.auto(data))
    capital = jm.longevity_capital(member, future, 0.02, last_year + 1, "one-year", paths=400)
    assert 0.015 < capital.summary.share[0] < 0.04


def test_what_it_borrowed_from_survives_saving(tmp_path):
    jm.save(jm.auto(jm.example()), tmp_path / "fit")
    assert list(jm.load(tmp_path / "fit").summary.borrowed_from) == [
        "Denmark male",
        "Denmark female",
    ]


@lenient
def test_a_fit_from_an_earlier_release_moves_about_its_own_forecast_in_the_one_year_view():
    fit = jm.load(ROOT / "tests/fixtures/format-2-auto.jaxmort")
    series = fit.parts[0].series
    member = pd.DataFrame({"sex": [series.sex], "age": [70], "pension": [1000.0]})
    capital = jm.longevity_capital(member, jm.forecast(fit), 0.02, method="one-year", paths=100)
    assert abs(capital.draws.mean() - capital.summary.best_estimate[0]) < capital.draws.std() / 2
