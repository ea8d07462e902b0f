"""Each benefit against published values, and all of them together against a slow calculation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmort as jm
from jaxmort.core.fitting.next_year import with_next_year
from jaxmort.valuation import best_estimate
from jaxmort.valuation.risks import random_deaths
from jaxmort.valuation.risks.refits import draw_news, fit_to_update
from tests.support import ROOT, adults, lenient
from tests.valuation.support import (
    INFLATION,
    SPOT,
    discount,
    fund_with_everything,
    future,
    lookup,
    member,
    slow_benefits,
    slow_lives,
    slow_payments,
    slow_values,
    sult,
    total,
)

CASES = ROOT / "tests/cases/funds"
DATE, START = "2025-09-30", 2025 + 272 / 365
TERMS = {"interest": SPOT, "date": DATE, "inflation": INFLATION}
AT_45 = {"age": 45, "retirement_age": 65}
COUPLE = AT_45 | {"partner_fraction": 0.6, "partner_age": 43}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"frequency": 12, "guarantee": 5}, 13.156546),
        ({"frequency": "monthly", "guarantee": 10}, 13.378701),
        ({"amount": 0, "death_benefit": 1}, 0.354772),
        ({"amount": 0, "age": 40, "retirement_age": 60, "lump_sum": 1}, 0.366630),
        (AT_45 | {"deferred_indexation": 0, "indexation": 0.02}, 5.953510),
        (COUPLE | {"partner_cover": "always"}, 5.543555),
        (COUPLE | {"partner_cover": "After retirement"}, 5.319104),
        (COUPLE, 5.457403),
    ],
)
def test_values_on_the_standard_ultimate_life_table(columns, expected):
    assert total(member(**columns), sult(), 0.05) == pytest.approx(expected, abs=5.1e-7)


def test_a_value_moves_smoothly_through_a_birthday_and_a_new_year():
    basis = jm.basis(jm.read_basis(CASES / "q.csv"), scale=0.015, base_year=2012)
    values = jm.value(CASES / "10_birthdays.csv", basis, 0.03, 2025).members.best_estimate
    assert [*values[:2].round(), round(values.sum())] == [151_557, 151_570, 2_149_933]
    man = member(age=None, birth_date="1960-01-03")
    days = pd.date_range("2024-12-29", "2025-01-06")
    steps = np.diff([total(man, basis, 0.03, date=day) for day in days])
    assert steps.max() < 0 and np.ptp(steps) < 0.05 * -steps.mean()


@pytest.mark.parametrize(
    ("born", "day", "age"),
    [
        ("1950-03-01", "2020-02-29", 69 + 365 / 366),
        ("1950-03-01", "2020-03-01", 70),
        ("1960-02-29", "2025-03-01", 65),
        ("1960-12-31", "2025-12-31", 65),
    ],
)
def test_ages_follow_the_calendar(born, day, age):
    value = jm.value(member(age=None, birth_date=born), sult(), 0.03, date=day)
    assert value.members.age[0] == pytest.approx(age, abs=1e-12) and str(value.date) == day


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(0, 364), st.sampled_from(["due", "immediate"]))
def test_any_fund_on_any_day_against_one_payment_at_a_time(seed, day, timing):
    members, basis = fund_with_everything(12, seed), jm.basis(future())
    date, q = np.datetime64("2025-01-01") + np.timedelta64(day, "D"), lookup(basis.frame)
    value = jm.value(members, basis, SPOT, None, 12, timing, date=date, inflation=INFLATION)
    expected = slow_values(members, q, 2025 + day / 365, 12, timing)
    np.testing.assert_allclose(value.members.best_estimate, expected, rtol=1e-9)
    rows = members.to_dict("records")
    time, paid = np.hstack([slow_payments(row, q, 2025 + day / 365, 12, timing) for row in rows])
    by_year = np.bincount((time + (1e-13 if timing == "due" else -1e-13)).astype(int), paid)
    flows = value.cash_flows.expected
    np.testing.assert_allclose(flows, by_year[: len(flows)], rtol=1e-8, atol=1e-9)


@lenient
def test_every_benefit_on_every_path():
    source = jm.extend_ages(jm.forecast(jm.lee_carter(jm.example()), 100, correlation="all"), 120)
    rates = jm.simulate(
        source, "rates", range(40, 121), years=(2025, 2105), paths=3, seed=3
    ).draws_frame
    members, flows = fund_with_everything(), []
    value = jm.value(members, source, **TERMS, paths=3, seed=3, level=1 - 1e-12)
    for path, mx in rates.items():
        q = lookup(np.minimum(mx / (1 + mx / 2), 1).rename("q").reset_index())
        rows = members.to_dict("records")
        time, paid = np.hstack([slow_payments(row, q, START, 1, "due") for row in rows])
        assert value.draws[path] == pytest.approx(paid @ discount(time), rel=2e-5)
        flows.append(np.bincount((time + 1e-13).astype(int), paid)[:40])
    assert np.ptp(value.draws) > 5e-3 * value.draws.mean()
    bands, widths = value.cash_flows.head(40), np.ptp(flows, axis=0)
    for ours, expected in ((bands.lower, np.min(flows, 0)), (bands.upper, np.max(flows, 0))):
        assert (np.abs(ours - expected) < 0.05 * widths + 2e-4 * expected).all()


@lenient
def test_every_benefit_in_the_standard_and_the_one_year_capital():
    members, source = (
        fund_with_everything(12).query("age > 56"),
        jm.forecast(jm.lee_carter(adults())),
    )
    frame = jm.basis(source, years=(2025, 2110)).frame
    now, stressed = (
        slow_values(members, lookup(frame.assign(q=frame.q * k)), START) for k in (1, 0.8)
    )
    capital = jm.longevity_capital(members, source, **TERMS).summary.capital[0]
    assert capital == pytest.approx(np.maximum(stressed - now, 0).sum(), rel=1e-9)
    draws = jm.longevity_capital(members, source, method="one-year", paths=2, **TERMS).draws
    news = draw_news(source, fit_to_update(source, [part.key for part in source]), 2, 0)
    longer = zip(*(with_next_year(one, news.fitted[one.key]) for one in adults()), strict=True)
    afresh = [jm.basis(jm.forecast(jm.lee_carter(jm.MortalityData(data)))) for data in longer]
    np.testing.assert_allclose(draws, [total(members, one, **TERMS) for one in afresh], rtol=5e-6)


def test_cover_on_death_gains_from_what_costs_a_pension():
    cover = member(amount=0, death_benefit=1)
    assert jm.longevity_capital(cover, sult(), 0.05).summary.capital[0] == 0
    both = pd.concat([cover, member()]).assign(id=1, tranche=["a", "b"])
    # A = 1 - d a, whatever the table and whoever dies.
    hedged = both.assign(death_benefit=[21, 0])
    value = jm.value(hedged, future(), 0.05, 2025, paths=50, chance=True)
    np.testing.assert_allclose(value.draws, 21, rtol=1e-6)


def test_chance_against_drawing_each_death():
    """Two tranches on one life, with unlike dates, covers and benefits."""
    rows = member(**COUPLE, id=1, count=1, partner_sex="female", partner_probability=0.7, factor=9)
    rows = pd.concat([rows, rows], ignore_index=True).assign(
        retirement_age=[60.3, 65],
        frequency=[1, 4],
        guarantee=[10, 0],
        lump_sum=[0, 3],
        death_benefit=[2, 0],
        partner_cover=["always", "after-retirement"],
    )
    basis = jm.basis(future())
    value = jm.value(rows, basis, SPOT, date=DATE, chance=True, paths=40_000)
    own, other = slow_lives(rows.iloc[0], lookup(basis.frame), START)
    uniforms = np.random.default_rng(0).random((2, 40_000, 1))
    lives = (lambda time: 1.0 * (uniforms[0] < own(time)), lambda time: uniforms[1] < other(time))
    drawn = sum(
        weight(*lives) @ (size * discount(time))
        for row in rows.to_dict("records")
        for time, size, weight in slow_benefits(row, 1, "due", INFLATION)
    )
    assert value.summary.sd_chance[0] == pytest.approx(drawn.std(), rel=0.015)
    shares = [0.01, 0.1, 0.5, 0.9, 0.99]
    np.testing.assert_allclose(
        np.quantile(value.draws, shares), np.quantile(drawn, shares), atol=0.1 * drawn.std()
    )


def test_the_stresses_are_valuations_on_other_assumptions():
    members, basis = fund_with_everything(), jm.basis(future())
    value = jm.value(members, basis, **TERMS)
    stressed = value.stresses.set_index(["assumption", "shift"]).best_estimate
    for name in ("interest", "inflation"):
        moved = TERMS | {name: TERMS[name] + 0.005}
        assert stressed[name, 0.005] == pytest.approx(total(members, basis, **moved), rel=1e-12)
    fixed = jm.value(member(indexation=0.02), sult(), 0.05).stresses.set_index("assumption")
    assert fixed.best_estimate["indexation"].iloc[0] == pytest.approx(
        total(member(indexation=0.015), sult(), 0.05)
    )
    assert fixed.change["inflation"].tolist() == [0, 0]
    # With no interest, a pension of 1 at 65 is worth the years that are left.
    years = jm.value(member(), basis, 0.0, 2025).stresses.query("assumption == 'life expectancy'")
    np.testing.assert_allclose(years.change, [-1, 1], rtol=1e-4)


def test_the_membership_adds_up():
    members = member(id=1, age=62, retirement_age=60, amount=5)
    members = pd.concat(
        [members, members.assign(retirement_age=65), member(id=2, **AT_45, count=3)]
    )
    value = jm.value(members, sult(), 0.03)
    assert value.membership.iloc[:, :5].to_numpy().tolist() == [
        ["deferred", 45, 3, 3, 45],
        ["in payment", 60, 1, 10, 62],
    ]
    assert value.membership.best_estimate.sum() == pytest.approx(value.summary.best_estimate[0])


def test_a_large_funds_risk_from_a_sample_is_that_of_all_its_members(monkeypatch):
    members = jm.example_portfolio(2500)

    def figures():
        value = jm.value(members, future(), 0.03, 2025, paths=100, chance=True)
        spread = value.summary[["sd_trend", "sd_chance"]].iloc[0]
        return value.summary.best_estimate[0], [*spread, *value.stresses.change.iloc[[0, -1]]]

    exact, risks = figures()
    monkeypatch.setattr(best_estimate, "MOST_SAMPLED", 700)
    monkeypatch.setattr(random_deaths, "_MOST_WORKED_OUT", 700)
    again, sampled = figures()
    assert again == exact and sampled != risks
    np.testing.assert_allclose(sampled, risks, rtol=0.015)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"lump_sum": 5}, {}, "no retirement_age"),
        ({"frequency": 3}, {}, "row 0: frequency 3"),
        ({"guarantee": 60}, {}, "write 60 months as 5"),
        ({"indexation": "CPI"}, {}, "Pass inflation="),
        ({"indexation_cap": 0.05}, {}, "Pass inflation="),
        ({"indexation_cap": 0.01, "indexation_floor": 0.02}, {}, "above indexation_cap"),
        ({"partner_cover": "sometimes"}, {}, 'Write "always"'),
        ({"partner_probability": 0.8}, {}, "no partner_fraction"),
        ({"factor": 80}, {}, "write 0.8"),
        ({"age_rating": -50}, {}, "age 15 with its rating"),
        ({}, {"factor": [1, 1]}, "each of the 1 rows"),
        ({}, {"inflation": 2.5}, "inflation=0.03"),
        ({}, {"date": "01/02/2025"}, "must be a date"),
        ({}, {"date": DATE, "year": 2025}, "not both"),
        ({}, {"year": DATE}, "pass date="),
    ],
)
def test_what_cannot_be_meant_is_refused(columns, options, message):
    with pytest.raises(jm.DataError, match=message):
        jm.value(member(**columns), sult(), 0.03, **options)


def test_what_plays_no_part_is_warned_of():
    with pytest.warns(jm.DataWarning, match="count as paid"):
        jm.value(member(retirement_age=60, lump_sum=5), sult(), 0.03)
    with pytest.warns(jm.DataWarning, match="inflation plays no part"):
        jm.value(member(indexation=0), sult(), 0.03, inflation=0.02)
    linked = jm.value(member(), sult(), 0.03, inflation=0.02).summary
    assert linked.best_estimate[0] == pytest.approx(total(member(indexation=0.02), sult(), 0.03))
    assert "follow inflation" in linked.notes[0]
