import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.valuation.support import INFLATION, SPOT, member, sult, total

# Nobody dies before 90, so a fund that goes as expected is known.
CERTAIN = jm.basis(np.r_[np.zeros(50), np.full(30, 0.2), 1], range(40, 121))
FUND = pd.DataFrame(
    {
        "id": ["a", "b", "c"],
        "sex": "male",
        "birth_date": ["1950-03-31", "1965-03-31", "1960-09-30"],
        "amount": [100.0, 200.0, 300.0],
        "retirement_age": 65,
        "lump_sum": [0, 0, 1000],
    }
)


def steps(before, after):
    table = jm.explain_change(before, after)
    change = after.summary.best_estimate[0] - before.summary.best_estimate[0]
    assert table.change.sum() == pytest.approx(change, abs=1e-8)
    return table.set_index("step").change


@pytest.mark.parametrize("timing", ["due", "immediate"])
def test_a_year_that_goes_as_expected_has_only_interest_and_payments(timing):
    fund = FUND.drop(columns="birth_date").assign(age=[75, 60, 64.5], frequency=12)
    before = jm.value(fund, CERTAIN, 0.04, 2025, timing=timing)
    later = fund.assign(age=fund.age + 1, lump_sum=0)
    change = steps(before, jm.value(later, CERTAIN, 0.04, 2026, timing=timing))
    assert change["payments"] == pytest.approx(-(100 + 1000 + 300 / 2))
    assert change[["experience", "new members", "assumptions"]].abs().max() < 1e-8
    opening = before.summary.best_estimate[0]
    assert 0.04 * (opening + change["payments"]) < change["interest"] < 0.04 * opening


def test_each_cause_lands_in_its_own_step():
    terms = {"date": "2026-03-31", "frequency": 12}
    before = jm.value(FUND[:2], sult(), 0.04, date="2025-03-31", frequency=12)
    base = steps(before, jm.value(FUND[:2], sult(), 0.04, **terms))
    joiner = FUND[2:].assign(lump_sum=0)
    later = pd.concat([FUND[1:2], joiner]).assign(factor=0.9)
    change = steps(before, jm.value(later, sult(), 0.03, **terms))
    assert change[["interest", "payments"]].equals(base[["interest", "payments"]])
    assert base["experience"] > 0  # Nobody died.
    released = total(FUND[:1], sult(), 0.04, **terms)
    assert change["experience"] == pytest.approx(base["experience"] - released)
    assert change["new members"] == pytest.approx(total(joiner, sult(), 0.04, **terms))
    moved = total(later, sult(), 0.03, **terms) - total(
        later.assign(factor=1), sult(), 0.04, **terms
    )
    assert change["assumptions"] == pytest.approx(moved)


@pytest.mark.parametrize("timing", ["due", "immediate"])
@pytest.mark.parametrize("days", [("2025-06-30", "2025-12-31"), ("2025-01-01", "2025-07-01")])
def test_six_months_are_six_monthly_payments(timing, days):
    before, after = (
        jm.value(member(id=1, amount=1200, term=term), CERTAIN, 0, None, 12, timing, date=day)
        for term, day in zip((10, 9.5), days, strict=True)
    )
    np.testing.assert_allclose(steps(before, after), [0, -600, 0, 0, 0], atol=1e-8)


def test_inflation_that_only_the_second_valuation_has():
    fund = pd.concat([member(id=1), member(id=2)])
    before = jm.value(fund, sult(), 0.03, 2025)
    change = steps(
        before, jm.value(fund.assign(indexation=[None, "CPI"]), sult(), 0.03, 2025, inflation=0.02)
    )
    rise = total(member(indexation=0.02), sult(), 0.03) - total(member(), sult(), 0.03)
    np.testing.assert_allclose(change[["experience", "assumptions"]], rise)


def test_curves_roll_forward():
    def forward(spot):
        terms = np.arange(1, len(spot))
        return ((1 + spot[1:]) ** (terms + 1) / (1 + spot[0])) ** (1 / terms) - 1

    before = jm.value(member(id=1), CERTAIN, SPOT, 2025, inflation=INFLATION)
    later = member(id=1, age=66, amount=1 + INFLATION[0])
    change = steps(
        before, jm.value(later, CERTAIN, forward(SPOT), 2026, inflation=forward(INFLATION))
    )
    assert change["interest"] == pytest.approx(SPOT[0] * (before.summary.best_estimate[0] - 1))
    assert change[["experience", "assumptions"]].abs().max() < 1e-10


def test_what_cannot_be_explained():
    early, late = (jm.value(member(), sult(), 0.03, year) for year in (2025, 2026))
    with pytest.raises(jm.DataError, match="Swap them"):
        jm.explain_change(late, early)
    with pytest.raises(jm.DataError, match="Only one"):
        jm.explain_change(jm.value(member(), sult(), 0.03), late)
    with pytest.warns(jm.DataWarning, match="no id"):
        jm.explain_change(early, jm.value(pd.concat([member()] * 2), sult(), 0.03, 2026))
