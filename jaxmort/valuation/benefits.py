"""What each member is owed, as streams of payments. Every benefit is declared here."""

from typing import NamedTuple

import jax
import numpy as np

from jaxmort.data.notes import Note, caution
from jaxmort.kernels.lives.pensions import Cover, Increase, Lives, Streams
from jaxmort.reading.people.columns import INCREASES, LINKED
from jaxmort.reading.people.members import People

# A payment this near to a date, in periods, falls on it.
NEAR = 1e-9
_NO, _YES, _NEVER = np.array(0.0), np.array(1.0), np.array(np.inf)
_LEVEL = Increase(_NO, _NO)


class Benefits(NamedTuple):
    """Streams, with what the kernels need not know of them.

    A column has a value for each stream, or no axis if all have the same.
    """

    streams: Streams
    frequency: np.ndarray
    in_arrears: np.ndarray
    partner_probability: np.ndarray

    def at(self, positions: np.ndarray | slice) -> "Benefits":
        """Some of the streams."""
        # One array may serve as several columns, and then still does.
        taken = {id(one): one[positions] if one.ndim else one for one in _distinct(self)}
        return jax.tree.map(lambda column: taken[id(column)], self)


def _distinct(benefits: Benefits) -> list[np.ndarray]:
    return list({id(column): column for column in jax.tree.leaves(benefits)}.values())


class Payment(NamedTuple):
    """How pensions are paid where a member's row does not say."""

    frequency: int
    in_arrears: bool
    has_inflation: bool


def benefits_of(
    people: People, age: np.ndarray, member: Lives, partner: Lives, payment: Payment
) -> list[Benefits]:
    """Each kind of benefit, with a stream for every row. Its amount is 0 where there is none."""
    until_retirement = people.optional("retirement_age", 0) - age
    retirement = np.maximum(until_retirement, 0)
    pension = _pension(people, retirement, member, partner, payment)
    paid = pension.streams
    guaranteed = paid.first + _count(people.optional("guarantee", 0), pension.frequency)
    guarantee = paid._replace(
        amount=paid.amount * (guaranteed > paid.first),
        stop=np.minimum(guaranteed, paid.stop),
        cover=np.array(Cover.RETIREMENT.value),
        if_alive=_NO,
        if_dead=_YES,
        if_widowed=_NO,
    )
    before_retirement = paid._replace(
        amount=paid.amount * (_has_cover(people, "always") & (paid.first > 0)),
        first=_NO,
        stop=paid.first,
        in_payment=paid.deferred,
        if_alive=_NO,
    )
    single = guarantee._replace(
        retirement=_NO, deferred=_LEVEL, in_payment=_LEVEL, cover=np.array(Cover.TODAY.value)
    )
    phase, first = _first_payment(retirement, _YES, in_arrears=False)
    lump_sum = single._replace(
        amount=people.optional("lump_sum", 0) * (until_retirement > -NEAR),
        phase=phase,
        first=first,
        stop=first + 1,
        if_alive=_YES,
        if_dead=_NO,
    )
    on_death = single._replace(
        amount=people.optional("death_benefit", 0),
        phase=_YES,
        first=_NO,
        stop=_NEVER,
        cover=np.array(Cover.START_OF_YEAR.value),
    )
    return [
        pension,
        pension._replace(streams=guarantee),
        pension._replace(streams=before_retirement),
        Benefits(lump_sum, np.array(1), np.array(False), _YES),
        Benefits(on_death, np.array(1), np.array(True), _YES),
    ]


def _pension(
    people: People, retirement: np.ndarray, member: Lives, partner: Lives, payment: Payment
) -> Benefits:
    """From the valuation date, or from the day on which the retirement age is reached."""
    frequency = people.optional("frequency", payment.frequency).astype(int)
    phase, first = _first_payment(retirement, frequency, in_arrears=payment.in_arrears)
    probability = people.optional("partner_probability", 1)
    starts_late = _has_cover(people, "after-retirement")
    deferred, in_payment = _increases(people, payment.has_inflation)
    streams = Streams(
        amount=people.numbers("amount"),
        member=member,
        partner=partner,
        phase=phase,
        first=first,
        stop=first + _count(people.optional("term", np.inf), frequency),
        retirement=retirement,
        deferred=deferred,
        in_payment=in_payment,
        cover=np.where(starts_late, Cover.RETIREMENT.value, Cover.TODAY.value),
        if_alive=_YES,
        if_dead=_NO,
        if_widowed=people.optional("partner_fraction", 0) * probability,
    )
    return Benefits(streams, frequency, np.array(payment.in_arrears), probability)


def _first_payment(
    start: np.ndarray, frequency: np.ndarray, *, in_arrears: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Its `phase` and its number, for payments whose first period begins at this time."""
    periods = frequency * start
    first = np.floor(periods + NEAR)
    phase = np.where(periods - first < NEAR, 0, periods - first)
    if in_arrears:
        # A payment that ends a year belongs to that year.
        first, phase = first + (phase > 0), np.where(phase > 0, phase, 1)
    return phase / frequency, first


def _count(years: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    return np.ceil(frequency * years - NEAR)


def _has_cover(people: People, cover: str) -> np.ndarray:
    if "partner_cover" not in people.frame:
        return np.array(False)
    codes, texts, *_ = people.labels("partner_cover")
    return (np.array(texts) == cover)[codes] & (people.optional("partner_fraction", 0) > 0)


def _increases(people: People, has_inflation: bool) -> tuple[Increase, Increase]:
    """Until retirement, and from then on. The first is the second, unless a row says otherwise."""
    rate = people.optional("indexation", LINKED if has_inflation else 0)
    floor, cap = people.optional("indexation_floor", -0.99), people.optional("indexation_cap", 99)
    deferred_rate = people.optional("deferred_indexation", np.nan)
    is_same = np.isnan(deferred_rate)
    deferred = (
        np.where(is_same, rate, deferred_rate),
        _filled(people, "deferred_floor", np.where(is_same, floor, -0.99)),
        _filled(people, "deferred_cap", np.where(is_same, cap, 99)),
    )
    if not has_inflation:
        has_limit = np.zeros(len(people.frame), bool)
        for name in ("indexation_floor", "indexation_cap", "deferred_floor", "deferred_cap"):
            has_limit |= ~np.isnan(people.optional(name, np.nan))
        people.refuse(
            (rate == LINKED) | (deferred_rate == LINKED) | (has_limit & (rate == 0) & is_same),
            "this pension follows inflation, and none is given. Pass inflation=0.025, or a curve.",
        )
    in_payment = _increase(rate, floor, cap)
    has_own = any(name.startswith("deferred") for name in INCREASES if name in people.frame)
    return _increase(*deferred) if has_own else in_payment, in_payment


def _filled(people: People, name: str, usual: np.ndarray) -> np.ndarray:
    given = people.optional(name, np.nan)
    return np.where(np.isnan(given), usual, given)


def _increase(rate: np.ndarray, floor: np.ndarray, cap: np.ndarray) -> Increase:
    fixed = np.asarray(np.log1p(np.clip(rate, floor, cap)))
    if not (is_linked := rate == LINKED).any():
        return Increase(fixed, fixed)
    return Increase(*(np.where(is_linked, np.log1p(limit), fixed) for limit in (floor, cap)))


def benefit_notes(people: People, age: np.ndarray, payment: Payment) -> list[Note]:
    """What was assumed, and what was given and plays no part."""
    notes = []
    is_past = (people.optional("lump_sum", 0) > 0) & (
        people.optional("retirement_age", 0) - age <= -NEAR
    )
    if count := np.count_nonzero(is_past):
        notes.append(
            caution(f"{count:,} lump sums are past their retirement age, and count as paid")
        )
    if payment.has_inflation:
        rate = people.numbers("indexation")
        if count := np.count_nonzero(np.isnan(rate)):
            notes.append(Note(f"{count:,} pensions have no indexation, and so follow inflation"))
        elif not ((rate == LINKED) | (people.numbers("deferred_indexation") == LINKED)).any():
            notes.append(
                caution("every pension has a fixed indexation, so inflation plays no part")
            )
    return notes
