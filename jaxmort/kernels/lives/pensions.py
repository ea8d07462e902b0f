"""The value of streams of payments, each on the states of one or two lives.

Every benefit is a stream. With S the chance that the member lives, and P that the partner does, a
payment at the time t is made with the weight

    if_alive S(t)  +  (S(c) - S(t)) (if_dead + if_widowed P(t)),

where c is the time from which a death is covered. Years count from the valuation date. A life's
year has up to three pieces, parted by its birthday and by 1 January. In each piece it meets the q
of its age and of the calendar year, and deaths are uniform within a year of age.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.numerics.array_types import Numbers

ByStream = Float[Array, " stream"]
ByPayment = Float[Array, "payment stream"]
# A chance under this is what rounding leaves of 0.
_NONE = 1e-12


class Cover(IntEnum):
    """From when a death is covered."""

    TODAY = 0
    RETIREMENT = 1
    START_OF_YEAR = 2


class Lives(NamedTuple):
    """Each life's cohort, the part of a year since its last birthday, and the factor on its q."""

    cohort: Numbers
    since_birthday: Numbers
    factor: Numbers


class Increase(NamedTuple):
    """A year's log growth is that of prices, kept within these. Equal limits give a fixed rate."""

    lowest: Numbers
    highest: Numbers


class Streams(NamedTuple):
    """Payment i, for i from `first` to before `stop`, falls at the time phase + i / frequency.

    It is amount / frequency, grown by `deferred` until the time `retirement`, and by `in_payment`
    from then on. No payment falls before `retirement`, unless the two increases are the same.
    """

    amount: Numbers
    member: Lives
    partner: Lives
    phase: Numbers
    first: Numbers
    stop: Numbers
    retirement: Numbers
    deferred: Increase
    in_payment: Increase
    cover: Numbers
    if_alive: Numbers
    if_dead: Numbers
    if_widowed: Numbers


class Terms(NamedTuple):
    """What all streams are valued on. `new_year` is the time from today to the next 1 January."""

    q: Float[Numbers, "year piece cohort"]
    log_discount: Float[Numbers, " year_and_one"]
    log_inflation: Float[Numbers, " year"]
    new_year: float


class State(NamedTuple):
    """At the start of a year: who is alive, who was at retirement, and the log of the growth."""

    member: ByStream
    partner: ByStream
    retired: ByStream
    log_growth: ByStream


class Year(NamedTuple):
    """One year's payments for an amount of 1: their sizes, and who is alive for each.

    `covered` is the chance that the member is alive when the cover starts.
    """

    size: ByPayment
    member: ByPayment
    partner: ByPayment
    covered: ByStream


def _dying(q: Float[Numbers, "piece cohort"], lives: Lives) -> list[ByStream]:
    """Each life's q in the pieces of one year."""
    return [jnp.minimum(lives.factor * _of_cohorts(row, lives), 1) for row in jnp.asarray(q)]


def _of_cohorts(values: Array, lives: Lives) -> ByStream:
    return values.at[lives.cohort].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _survival(dying: list[ByStream], lives: Lives, new_year: float, times: Array) -> Array:
    """From the start of a year to these times within it."""
    birthday = 1 - lives.since_birthday
    starts = jnp.zeros(()), jnp.minimum(birthday, new_year), jnp.maximum(birthday, new_year)
    ends = (*starts[1 : len(dying)], jnp.ones(()))
    survival = jnp.ones(())
    for q, start, end in zip(dying, starts, ends, strict=False):
        since_birthday = jnp.where(start < birthday, start + 1, start) - birthday
        force = q / jnp.maximum(1 - since_birthday * q, _NONE)
        survival *= 1 - force * (jnp.clip(times, start, end) - start)
    return jnp.where(survival > _NONE, survival, 0)


def _times(streams: Streams, frequency: int) -> ByPayment:
    return jnp.arange(frequency)[:, None] / frequency + streams.phase


def _following(
    terms: Terms, streams: Streams, frequency: int
) -> tuple[Callable[[State, Array], tuple[State, Year]], State]:
    """A step from the start of one year to the next, and the state today."""
    lives = streams.member, streams.partner
    times = _times(streams, frequency)

    def step(state: State, year: Array) -> tuple[State, Year]:
        dying = [_dying(jnp.asarray(terms.q)[year], one) for one in lives]

        def alive(which: int, when: Array) -> Array:
            return state[which] * _survival(dying[which], lives[which], terms.new_year, when)

        deferred_part = jnp.clip(streams.retirement - year, 0, 1)
        retired = jnp.where(streams.retirement >= year, alive(0, deferred_part), state.retired)
        covered = jnp.where(streams.cover == Cover.RETIREMENT.value, retired, 1)
        covered = jnp.where(streams.cover == Cover.START_OF_YEAR.value, state.member, covered)
        before, after = (
            jnp.clip(terms.log_inflation[year], *limits)
            for limits in (streams.deferred, streams.in_payment)
        )
        log_growth = state.log_growth + deferred_part * (before - after)
        number = frequency * year + jnp.arange(frequency)[:, None]
        is_paid = (number >= streams.first) & (number < streams.stop)
        size = is_paid * jnp.exp(log_growth + after * times) / frequency
        year_end = jnp.ones(())
        later = State(alive(0, year_end), alive(1, year_end), retired, log_growth + after)
        return later, Year(size, alive(0, times), alive(1, times), covered)

    ones = jnp.ones(len(streams.amount))
    return step, State(ones, ones, ones, jnp.zeros_like(ones))


class Valued(NamedTuple):
    """Each stream's value for an amount of 1; and all their payments and their value by year.

    `late` is each year's value with every payment weighted by how far into the year it falls.
    """

    annuity: ByStream
    cash_flow: Float[Array, " year"]
    by_year: Float[Array, " year"]
    late: Float[Array, " year"]


def value_streams(terms: Terms, streams: Streams, n_years: int, *, frequency: int) -> Valued:
    """The best estimate, for streams that end within `n_years`."""
    step, today = _following(terms, streams, frequency)
    offsets, log_discount = jnp.arange(frequency) / frequency, jnp.asarray(terms.log_discount)

    def add(number: Array, so_far: tuple[State, ByStream, Array]) -> tuple[State, ByStream, Array]:
        state, annuity, totals = so_far
        state, (size, member, partner, covered) = step(state, number)
        on_death = streams.if_dead + streams.if_widowed * partner
        paid = size * (streams.if_alive * member + (covered - member) * on_death)
        # The discount is that to the year's first payment, times one that all streams share.
        slope = log_discount[number + 1] - log_discount[number]
        to_first = jnp.exp(log_discount[number] + slope * streams.phase)
        shared = jnp.exp(slope * offsets)
        cash, present, late = jnp.stack([jnp.ones(frequency), shared, shared * offsets]) @ paid
        sums = jnp.stack([cash, to_first * present, to_first * (late + present * streams.phase)])
        return state, annuity + sums[1], totals.at[number].set(sums @ streams.amount)

    nothing = jnp.zeros(len(streams.amount)), jnp.zeros((len(terms.q), 3))
    _, annuity, totals = lax.fori_loop(0, n_years, add, (today, *nothing))
    return Valued(annuity, *totals.T)


def schedule(terms: Terms, streams: Streams, *, frequency: int) -> Year:
    """Every year's payments, each with its present value as its size."""
    step, today = _following(terms, streams, frequency)
    years = lax.scan(step, today, jnp.arange(len(terms.q)))[1]
    log_discount = jnp.asarray(terms.log_discount)[:, None, None]
    discount = jnp.exp(
        log_discount[:-1] + jnp.diff(log_discount, axis=0) * _times(streams, frequency)
    )
    return years._replace(size=years.size * discount)


class Contingent(NamedTuple):
    """How the streams' value depends on who is alive.

    `by_q` is its derivative by each q. The others are parts of each year's value. They are in
    proportion to the member's survival to the payments; to the partner's; to both, with the sign
    reversed; to the member's survival to the start of the cover; and to that and the partner's.
    """

    by_q: Float[Numbers, "year piece cohort"]
    member: Float[Numbers, "year stream"]
    partner: Float[Numbers, "year stream"]
    joint: Float[Numbers, "year stream"]
    covered: Float[Numbers, "year stream"]
    covered_and_partner: Float[Numbers, "year stream"]


def contingent_values(terms: Terms, streams: Streams, *, frequency: int) -> Contingent:
    """What the value on other paths of mortality is computed from."""
    size, member, partner, covered = schedule(terms, streams, frequency=frequency)
    value, covered = streams.amount * size, covered[:, None]
    widowed = value * streams.if_widowed * partner
    on_death = value * streams.if_dead + widowed
    on_member = (value * streams.if_alive - on_death) * member
    on_partner = widowed * (covered - member)
    on_cover = (on_death * covered).sum(axis=1)

    # The start of the cover counts as one more date in the year in which it falls.
    year, at_retirement = jnp.arange(len(size))[:, None], streams.cover == Cover.RETIREMENT.value
    when_retiring = on_cover.sum(axis=0) * (year == jnp.floor(streams.retirement))
    at_cover = jnp.where(at_retirement, when_retiring, on_cover * (streams.cover > 0))
    times = _times(streams, frequency)
    by_q = _by_q(
        terms,
        streams.member,
        jnp.vstack([times, at_retirement * (streams.retirement % 1)]),
        jnp.concatenate([on_member, at_cover[:, None]], axis=1),
    )
    by_q += _by_q(terms, streams.partner, times, on_partner)
    by_payment = on_member, on_partner, widowed * member, on_death * covered, widowed * covered
    # The paths that these serve are in single precision.
    return Contingent(by_q, *(part.sum(axis=1).astype(jnp.float32) for part in by_payment))


def _by_q(
    terms: Terms, lives: Lives, times: ByPayment, values: Float[Array, "year payment stream"]
) -> Float[Array, "year piece cohort"]:
    """The derivative of values that are in proportion to survival to these times in each year."""
    later = jnp.triu(jnp.ones((len(values), len(values))), 1) @ values.sum(axis=1)
    values = jnp.concatenate([values, later[:, None]], axis=1)
    times = jnp.vstack([times, jnp.ones_like(times[0])])

    def of_year(q: Array, values: Array) -> Array:
        def survival(q: Array) -> Array:
            return _survival(_dying(q, lives), lives, terms.new_year, times)

        alive, pull_back = jax.vjp(survival, q)
        return pull_back(values / jnp.maximum(alive, _NONE))[0]

    return lax.map(lambda year: of_year(*year), (jnp.asarray(terms.q), values))
