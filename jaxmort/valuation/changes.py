"""Why a fund's value differs between two valuations."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.curve import Curve
from jaxmort.data.errors import DataError, muted, warn
from jaxmort.reading.people.members import People
from jaxmort.valuation.best_estimate import best_estimate
from jaxmort.valuation.dates import exact_age
from jaxmort.valuation.fund import Assumed, Fund, fund_of
from jaxmort.valuation.members import OLDEST_AGE
from jaxmort.valuation.mortality import PARTNER, Mortality
from jaxmort.valuation.valuation_result import Valuation

# These columns of a member are assumptions, and no facts.
_NUMBERS = ("factor", "age_rating", "partner_factor", "partner_age_rating", "partner_probability")
_NAMES = ("basis", "partner_basis")


def explain_change(before: Valuation, after: Valuation) -> pd.DataFrame:
    """Split the change in a fund's best estimate between two valuations into its causes.

    "interest" and "payments" are as the first valuation expected. "experience" is what else became
    of its members, who are known by their `id`, and "new members" is the value of the others. Both
    are on the first valuation's assumptions. "assumptions" is the move to the second's.

    Args:
        before: The earlier valuation.
        after: The later one, which may be on the same day.

    Returns:
        A DataFrame of step, change, and the best_estimate after each step.

    Examples:
        >>> import pandas as pd
        >>> table = jm.basis([0.0, 0.0, 1.0], ages=[65, 66, 67])
        >>> fund = pd.DataFrame({"id": [1], "sex": "male", "age": 65, "amount": 121})
        >>> before = jm.value(fund, table, 0.1, 2025)
        >>> after = jm.value(fund.assign(age=66), table, 0.0, 2026)
        >>> jm.explain_change(before, after).round(2).change.abs().tolist()
        [21.0, 121.0, 0.0, 0.0, 11.0]
    """
    checks.instance("before", before, Valuation, "jm.value")
    checks.instance("after", after, Valuation, "jm.value")
    old, new, opening = before._fund, after._fund, before._estimate.total
    elapsed = _years_between(old, new)
    paid = best_estimate(old.book.until(elapsed), old.terms)
    expected = (opening - paid.total) / old.assumed.curve.discount([elapsed])[0]

    earlier_row = _earlier_rows(old.people, new.people, elapsed)
    people = _with_old_assumptions(new.people, old.people, earlier_row)
    if old.assumed.inflation is None and new.assumed.inflation is not None:
        people = _level_unless_linked(people)
    try:
        with muted():
            on_old = fund_of(people, _rolled_forward(old.assumed, new.assumed, elapsed))
    except DataError as error:
        raise DataError(f"The later members must fit the earlier assumptions. {error}") from None
    values = on_old.by_row(best_estimate(on_old.book, on_old.terms).annuity)
    running = {
        "interest": expected + paid.cash_flow.sum(),
        "payments": expected,
        "experience": values[earlier_row >= 0].sum(),
        "new members": values[earlier_row >= 0].sum() + values[earlier_row < 0].sum(),
        "assumptions": after._estimate.total,
    }
    totals = np.array(list(running.values()))
    changes = np.diff(totals, prepend=opening)
    changes[np.abs(changes) < 1e-13 * np.abs(totals).max()] = 0  # That is rounding.
    return pd.DataFrame({"step": list(running), "change": changes, "best_estimate": totals})


def _years_between(old: Fund, new: Fund) -> float:
    """The same day of a later month, or its last day, is a whole number of months on."""
    first, second = old.assumed.date, new.assumed.date
    if first.day is None or second.day is None:
        if first != second:
            raise DataError("Only one of the valuations has a date. Give both year= or date=.")
        return 0.0
    if second.day < first.day:
        raise DataError(f"The first valuation, on {first}, is after the second. Swap them.")
    ends_months = all((day + timedelta(1)).day == 1 for day in (first.day, second.day))
    if ends_months or first.day.day == second.day.day:
        return second.year - first.year + (second.day.month - first.day.month) / 12
    return float(exact_age(*(np.array([one.day], "datetime64[D]") for one in (first, second)))[0])


def _earlier_rows(old: People, new: People, elapsed: float) -> np.ndarray:
    """For each later row, an earlier row of the same member; -1 for a new member."""
    if "id" not in old.frame or "id" not in new.frame:
        if elapsed or len(old.frame) != len(new.frame):
            warn("The members have no id, so any new ones count as experience. Add a column id.")
        return np.zeros(len(new.frame), int) + len(old.frame)
    earlier, later = (one.labels("id") for one in (old, new))
    row_of = pd.Series(
        np.arange(len(earlier.codes)), np.array(earlier.texts, object)[earlier.codes]
    )
    row_of = row_of[~row_of.index.duplicated() & (row_of.index != "")]
    rows = row_of.reindex(later.texts, fill_value=-1).to_numpy()[later.codes]
    if (rows < 0).all():
        warn("No id is in both valuations, so every member counts as new. Check the ids.")
    return rows


def _with_old_assumptions(new: People, old: People, earlier_row: np.ndarray) -> People:
    """Members who were there before get back their tables and factors, and others keep theirs."""
    if (earlier_row == len(old.frame)).all():  # With no ids, rows can be matched only in order.
        if len(old.frame) != len(new.frame):
            return new
        earlier_row = np.arange(len(new.frame))
    columns = {}
    for name in (*_NUMBERS, *_NAMES):
        empty = "" if name in _NAMES else np.nan
        if name in old.frame or name in new.frame:
            was, now = (
                one.frame[name].to_numpy() if name in one.frame else np.full(len(one.frame), empty)
                for one in (old, new)
            )
            stays = (earlier_row < 0) & (name in old.frame)
            columns[name] = np.where(stays, now, np.where(earlier_row < 0, empty, was[earlier_row]))
    return replace(new, frame=new.frame.assign(**columns))


def _level_unless_linked(people: People) -> People:
    """As pensions with no indexation are in a valuation that has no inflation."""
    return replace(people, frame=people.frame.assign(indexation=people.numbers("indexation", 0)))


def _rolled_forward(old: Assumed, new: Assumed, elapsed: float) -> Assumed:
    """The old assumptions on the new date. What only the new ones have stands in."""
    mortality, before, after = old.mortality, Mortality(old.mortality), Mortality(new.mortality)
    if before.has_names and after.has_names:
        mortality = after.sources | before.sources
        if PARTNER not in before.sources:
            mortality.pop(PARTNER, None)
    inflation = _forward(old.inflation, elapsed) if old.inflation else new.inflation
    return old._replace(
        mortality=mortality, curve=_forward(old.curve, elapsed), inflation=inflation, date=new.date
    )


def _forward(curve: Curve, elapsed: float) -> Curve:
    """The spot rates that the curve implies for a later day."""
    terms = np.arange(1, 2 * OLDEST_AGE)
    return Curve((curve.discount([elapsed]) / curve.discount(elapsed + terms)) ** (1 / terms) - 1)
