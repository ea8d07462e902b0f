import re

import numpy as np
import pytest

import jaxmort as jm
from bench import sweep
from tests.support import grid, hmd, joined, lenient, needs_shared, quietly, remade, women


def changed(factor, name="Changed", ages=(0, 99)):
    """Danish women, with their deaths times a function of age and year."""
    (series,) = women(ages=ages)
    scale = factor(series.ages.lower[:, None], series.years.first)
    return remade(series, name, deaths=series.deaths * scale)


def worsening():
    return changed(lambda age, year: np.exp(0.025 * (year - 1974)))


def test_the_example_is_plausible_without_a_word():
    summary = jm.forecast(jm.lee_carter(jm.example())).summary
    assert summary.plausible.all()
    assert list(summary.notes) == ["", ""]


def test_one_warning_gives_the_cause_and_a_remedy_and_the_status_stays():
    fit = jm.lee_carter(joined(women(), worsening()))
    with pytest.warns(jm.DataWarning) as caught:
        summary = jm.forecast(fit, horizon=5).summary
    (warning,) = caught
    assert "1 of 2 forecasts is not plausible. Changed female: life expectancy" in str(
        warning.message
    )
    assert list(summary.status) == ["ok", "ok"]
    assert list(summary.plausible) == [False, True]
    with quietly():
        ex = jm.life_expectancy(jm.forecast(fit).select("Changed")).ex
    assert f"falls by {ex.iloc[0] - ex.iloc[-1]:.1f} years by 2062" in summary.notes[0]


@lenient
@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (lambda age, year: np.exp(-0.05 * (year - 1974)), "rises by"),
        (lambda age, year: np.exp(0.06 * (year - 1974) * (age == 98)), "rate at 98 runs up"),
    ],
)
def test_each_kind_of_unbelievable_result(factor, cause):
    row = jm.forecast(jm.lee_carter(changed(factor))).summary.iloc[0]
    assert not row.plausible
    assert cause in row.notes


@lenient
def test_a_model_that_starts_far_from_the_last_rates():
    perilous_youth = changed(lambda age, year: np.where(age < 5, 100, 1))
    row = jm.forecast(jm.age_period_cohort(perilous_youth, "cbd")).summary.iloc[0]
    observed = jm.life_expectancy(perilous_youth, years=2012).ex[0]
    stated = float(re.search(r"jumps from an observed ([\d.]+)", row.notes)[1])
    assert stated == pytest.approx(observed, abs=1)  # The forecast stands in for the last ages.


@lenient
def test_an_explosive_process():
    given = jm.saint_paper_parameters("female") | {"var": 1.001 * np.eye(3)}
    assert "explosive" in jm.forecast(jm.saint_from_parameters(**given)).summary.notes[0]


def test_simulations_and_life_tables_inherit_the_verdict():
    fit = jm.lee_carter(joined(women(), worsening()))
    with quietly():
        future = jm.forecast(fit)
    for make in (
        lambda: jm.simulate(future, "annuity", 65, years=2020, paths=50, interest=0.03).status,
        lambda: jm.life_expectancy(future, years=2020),
        lambda: jm.life_table(future, years=2020).query("age == 0"),
        lambda: jm.life_expectancy(fit, 65, "cohort", 2012),
        lambda: jm.extend_ages(future).summary,
    ):
        with pytest.warns(jm.DataWarning, match="not plausible"):
            assert list(make().plausible) == [False, True]
    assert jm.life_expectancy(fit).plausible.all()


def test_a_shock_in_the_last_years_is_warned_of_and_a_great_one_is_marked():
    mild, great = (
        changed(lambda age, year, excess=excess: np.where(year > 2010, excess, 1), name)
        for name, excess in (("A", 1.15), ("B", 1.6))
    )
    with pytest.warns(jm.DataWarning, match=r"A female: .* exclude_years=\(2011, 2012\)"):
        assert list(jm.forecast(jm.lee_carter(joined(mild, great))).summary.plausible) == [
            True,
            False,
        ]
    assert jm.forecast(jm.lee_carter(great, exclude_years=(2011, 2012))).summary.plausible.all()


@needs_shared
@lenient
def test_ukrainian_men_and_american_women():
    men = hmd("UKR").select(sex="male", years=(1960, 2019)).open_at(100)
    assert "falls by" in jm.forecast(jm.lee_carter(men)).summary.notes[0]
    american = hmd("USA").select(sex="female", years=(1980, 2021)).open_at(100)
    row = jm.forecast(jm.booth_maindonald_smith(american)).summary.iloc[0]
    assert not row.plausible
    assert "shock in 2020-2021" in row.notes


@needs_shared
@lenient
@pytest.mark.parametrize("model", ["lee-carter", "li-lee-sexes", "m6"])
def test_the_sweep_over_the_hmd(model):
    counts = sweep.sweep(hmd().select(sex=["female", "male"]), model, (1980, 2021))
    assert counts["series"] == 54
    assert sweep.passes(model, counts), counts


@needs_shared
@lenient
@pytest.mark.parametrize(
    # Least squares lets the noise at those ages into k, and fits are kept as they are.
    ("model", "years"),
    [(jm.lee_carter, 0.2), (jm.booth_maindonald_smith, 0.7), (jm.li_lee, 1.5)],
)
def test_sparse_old_ages_forecast_as_if_they_had_been_summed(model, years):
    data = hmd("TWN", "ISL").select(sex=["female", "male"], years=(1970, 2019))
    fit = model(data)
    future, summed = jm.forecast(fit), jm.forecast(model(data.open_at(100)))
    assert future.summary.plausible.all()
    assert future.summary.notes.str.contains("cannot support a trend").all()
    assert len(future.rates) == 50 * len(fit.by_age)
    assert future.rates.rate.max() < 1.1
    ours, theirs = (jm.life_expectancy(each, years=2069).ex for each in (future, summed))
    np.testing.assert_allclose(ours, theirs, atol=years)
    paths = jm.simulate(future.select("TWN"), "rates", 105, years=2069, paths=4000).summary
    rates = future.select("TWN").rates.query("age == 105 and year == 2069")
    np.testing.assert_allclose(paths["median"], rates.rate, rtol=0.01)


@needs_shared
@lenient
def test_li_lee_takes_members_whose_oldest_ages_are_empty():
    fit = jm.li_lee(hmd("AUS", "KOR"))
    assert list(fit.summary.status) == ["ok"] * 6
    assert jm.forecast(fit).summary.plausible.all()


@lenient
def test_only_the_unsupported_ages_are_replaced_and_the_fit_is_kept():
    (series,) = women()
    thin = np.where(series.ages.lower[:, None] >= 95, 0.002, 1)
    deaths = np.random.default_rng(0).poisson(series.deaths * thin).astype(float)
    fit = jm.lee_carter(remade(series, deaths=deaths, exposure=series.exposure * thin))
    future = jm.forecast(fit, 30)
    rates, by_age = grid(future.rates)[:, -1], fit.by_age
    own = np.exp(by_age.a + by_age.b * future.by_year.k.iloc[-1])
    np.testing.assert_allclose(rates[:95], own[:95])
    logits = np.log(rates / (1 - rates))
    line = np.polyfit(np.arange(80, 95), logits[80:95], 1)
    np.testing.assert_allclose(logits[95:99], np.polyval(line, np.arange(95, 99)))
    np.testing.assert_allclose(grid(jm.life_table(fit), "mx"), grid(fit.fitted))
