import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.core.fitting.next_year import with_next_year
from jaxmort.valuation.capital import Asked, capital_beside
from jaxmort.valuation.risks.refits import draw_news, fit_to_update
from jaxmort.valuation.risks.screening import screen
from tests.support import adults, lenient, remade
from tests.valuation.support import member, mixed_fund, sult, total

pytestmark = lenient
COUPLE = member(age=70, partner_fraction=0.6, partner_age=67)
MODELS = {
    "lee-carter": jm.lee_carter,
    "svd": lambda data: jm.lee_carter(data, "svd"),
    "li-lee": jm.li_lee,
    "auto": jm.auto,
    "apc": lambda data: jm.fit(data, "apc", clip_cohorts=3),
    "saint": jm.saint,
    "apci": jm.apci,
    "ensemble": lambda data: jm.ensemble({"a": jm.auto(data), "b": jm.lee_carter(data)}),
}


def test_the_standard_stress_spares_a_policy_whose_value_falls():
    """A young partner's pension loses more from the member's longer life than the member gains."""
    loses = member(age=60, retirement_age=61, term=1, partner_fraction=1, partner_age=60)
    both = pd.concat([member(), loses])
    rises = [
        total(one, sult().scaled(0.8), 0.05) - total(one, sult(), 0.05) for one in (member(), loses)
    ]
    capital = jm.longevity_capital(both, sult(), 0.05).summary.capital[0]
    assert capital == pytest.approx(sum(np.maximum(rises, 0)))


def test_run_off_is_the_valuations_own_quantile():
    arguments = mixed_fund(), jm.forecast(jm.lee_carter(jm.example())), 0.03, 2025
    value = jm.value(*arguments, paths=2000, seed=5).summary
    capital = jm.longevity_capital(*arguments, "run-off", paths=2000, seed=5).summary
    assert capital.stressed[0] == value.q995[0]
    assert 0 < capital.se[0] < capital.capital[0] / 10


@pytest.mark.parametrize("model", MODELS)
def test_the_one_year_view_against_fitting_and_valuing_afresh(model):
    future = jm.forecast(MODELS[model](adults()))
    capital = jm.longevity_capital(COUPLE, future, 0.03, 2015, "one-year", paths=3, seed=2)
    news = draw_news(future, fit_to_update(future, [part.key for part in future]), 3, 2)
    for path, data in enumerate(
        zip(*(with_next_year(one, news.fitted[one.key]) for one in adults()), strict=True)
    ):
        afresh = jm.basis(jm.forecast(MODELS[model](jm.MortalityData(data))))
        assert capital.draws[path] == pytest.approx(total(COUPLE, afresh, 0.03, 2015), rel=5e-6)
    assert np.ptp(capital.draws) > 2e-4 * capital.draws.mean()


def test_the_fund_lives_through_the_rates_that_are_drawn():
    future = jm.forecast(jm.lee_carter(adults().select(sex="male")))
    capital = jm.longevity_capital(member(term=2), future, 0.0, 2013, "one-year", paths=200)
    (mx,) = jm.simulate(future, "rates", 65, years=2013, paths=200).draws
    np.testing.assert_allclose(capital.draws, 2 - mx / (1 + mx / 2), rtol=3e-7)


def test_one_year_is_less_than_run_off_and_is_unbiased():
    arguments = COUPLE, jm.forecast(jm.lee_carter(adults())), 0.03, 2013
    one_year, run_off = (
        jm.longevity_capital(*arguments, method) for method in ("one-year", "run-off")
    )
    assert 0.3 < one_year.summary.capital[0] / run_off.summary.capital[0] < 0.7
    assert (
        abs(one_year.draws.mean() - one_year.summary.best_estimate[0]) < 0.1 * one_year.draws.std()
    )


def test_a_given_reference_gains_a_year_too_and_survives_saving(tmp_path):
    (men,) = adults().select(sex="male")
    small = remade(men, "Fund", deaths=np.round(men.deaths / 30), exposure=men.exposure / 30)
    jm.save(jm.auto(small, adults()), tmp_path / "fit")
    future = jm.forecast(jm.load(tmp_path / "fit"))
    news = draw_news(future, fit_to_update(future, [("Fund", "male")]), 300, 0)
    ours, theirs = news.fitted["Fund", "male"], news.lent["Denmark", "male"]
    assert (
        np.corrcoef(np.log(ours.rates).mean(axis=1), np.log(theirs.rates).mean(axis=1))[0, 1] > 0.3
    )
    assert len(jm.longevity_capital(member(), future, 0.03, method="one-year", paths=4).draws) == 4


def test_what_has_no_one_year_view():
    future = jm.forecast(jm.auto(adults()))
    for source, year, message in (
        (sult(), None, "needs paths"),
        (future, 2010, "has data for 2010"),
        (future.select(sex="male"), 2013, r"select\(\) has dropped"),
        (jm.forecast(jm.li_lee(adults())).select(sex="male"), 2013, r"select\(\) has dropped"),
    ):
        with pytest.raises(jm.DataError, match=message):
            jm.longevity_capital(member(), source, 0.03, year, "one-year", paths=4)
    with pytest.warns(jm.DataWarning, match="too few"):
        jm.longevity_capital(member(), future, 0.03, method="run-off", paths=100)


def test_screening_finds_the_highest_paths_and_refits_all_if_it_cannot_tell():
    rng = np.random.default_rng(0)
    terms = np.column_stack([np.ones(1000), rng.normal(size=(1000, 5))])
    noise = rng.normal(size=1000)
    nearly_linear = terms.sum(axis=1) + 0.1 * noise + 0.05 * terms[:, 1] ** 2
    values, n_refitted = screen(terms, nearly_linear.take, 12)
    np.testing.assert_array_equal(np.sort(values)[-12:], np.sort(nearly_linear)[-12:])
    assert n_refitted < 100
    for hard in (noise, np.r_[np.nan, nearly_linear[1:]]):
        np.testing.assert_array_equal(screen(terms, hard.take, 12).values, hard)


def test_a_screened_capital_is_that_of_refitting_every_path():
    future = jm.forecast(jm.age_period_cohort(jm.example().select(ages=(60, 95)), "cbd"))
    valuation = jm.value(
        jm.example_portfolio(40).query("age > 66").assign(partner_fraction=0),
        future,
        0.03,
        paths=20,
    )
    screened, whole = (
        capital_beside(valuation, Asked("one-year", 300, 0, screens=screens), None).summary
        for screens in (True, False)
    )
    np.testing.assert_allclose(screened[["capital", "se"]], whole[["capital", "se"]], rtol=1e-6)
    assert "paths were refitted" in screened.notes[0]
