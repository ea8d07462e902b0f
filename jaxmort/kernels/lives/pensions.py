"""The value of pensions on one table of mortality, payment by payment.

A cohort is those of one series and one whole age on the valuation date. `alive[c, n]` is the share
of cohort c, counted from its last birthday, that reaches the n-th birthday after it. Deaths are
uniform between birthdays. Arrays of payments are (policy, payment within the year, year).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.numerics.array_types import Numbers

# A calendar year's payments lie between three birthdays at most.
BIRTHDAYS = 3
Alive = Float[Array, "cohort birthday"]
Spot = Float[Array, " year"]


class Lives(NamedTuple):
    """Each life's cohort, and the part of a year since its last birthday."""

    cohort: Numbers
    since_birthday: Numbers


class Policies(NamedTuple):
    """Payment i, for i from `first` to before `stop`, falls at the time phase + i / frequency.

    It is amount exp(growth time) / frequency while the member lives, and `partner_share` of that
    while only the partner does.
    """

    amount: Numbers
    member: Lives
    phase: Numbers
    first: Numbers
    stop: Numbers
    growth: Numbers
    partner: Lives | None = None
    partner_share: Numbers | None = None


class Survival(NamedTuple):
    """The probability of living to each payment: the sum of `weights` times nearby `alive`."""

    probability: Array
    weights: list[Array]
    alive_now: Array


class Payments(NamedTuple):
    """Each payment of a yearly pension of 1, and who is alive for it. `share` is the partner's."""

    within_year: Array
    paid: Array
    discount: Array
    member: Survival
    partner: Survival | None
    share: Array | float

    @property
    def to_partner(self) -> Array | float:
        """What is expected to be paid, as a share of the pension, should the member be dead."""
        return 0.0 if self.partner is None else self.share * self.partner.probability

    @property
    def expected(self) -> Array:
        """Each payment, times the probability that it is made."""
        alive = self.member.probability
        return self.paid * (alive + self.to_partner * (1 - alive))


def _by_policy(values: Numbers) -> Array:
    return jnp.asarray(values)[:, None, None]


def _survival(alive: Alive, lives: Lives, within_year: Array) -> Survival:
    lx, since = alive[lives.cohort, None, :], _by_policy(lives.since_birthday)
    alive_now, n_years = 1 - since * (1 - lx[..., 1:2]), alive.shape[1] - BIRTHDAYS + 1
    weights = [
        jnp.maximum(1 - jnp.abs(since + within_year - birthday), 0) / alive_now
        for birthday in range(BIRTHDAYS)
    ]
    terms = (weight * lx[..., n : n + n_years] for n, weight in enumerate(weights))
    return Survival(sum(terms, jnp.zeros(())), weights, alive_now)


def payments(alive: Alive, spot: Spot, policies: Policies, *, frequency: int) -> Payments:
    """`spot` has a term for each year, and `alive` two more birthdays than that."""
    year, instalment = jnp.arange(len(spot)), jnp.arange(frequency)[:, None]
    within_year = _by_policy(policies.phase) + instalment / frequency
    number, time = frequency * year + instalment, year + within_year
    is_paid = (number >= _by_policy(policies.first)) & (number < _by_policy(policies.stop))
    at_year_end = -(year + 1) * jnp.log1p(spot)
    at_year_start = jnp.append(0.0, at_year_end[:-1])
    return Payments(
        within_year,
        paid=is_paid * jnp.exp(_by_policy(policies.growth) * time) / frequency,
        discount=jnp.exp(at_year_start + within_year * (at_year_end - at_year_start)),
        member=_survival(alive, policies.member, within_year),
        partner=policies.partner and _survival(alive, policies.partner, within_year),
        share=0.0 if policies.partner_share is None else _by_policy(policies.partner_share),
    )


class Valued(NamedTuple):
    """Each policy's value for a pension of 1; and the fund's payments and their value by year.

    `late` is each year's value with every payment weighted by how far into the year it falls.
    """

    annuity: Float[Array, " policy"]
    cash_flow: Float[Array, " year"]
    by_year: Float[Array, " year"]
    late: Float[Array, " year"]


def value_policies(alive: Alive, spot: Spot, policies: Policies, *, frequency: int) -> Valued:
    """The best estimate."""
    due, amount = payments(alive, spot, policies, frequency=frequency), jnp.asarray(policies.amount)
    present = due.expected * due.discount
    values, late = _over_the_year(present), _over_the_year(present * due.within_year)
    paid = amount @ _over_the_year(due.expected)
    return Valued(values @ jnp.ones_like(spot), paid, amount @ values, amount @ late)


def _over_the_year(by_payment: Array) -> Float[Array, "policy year"]:
    # Written out, so that XLA fuses it and never stores the payments.
    return sum((by_payment[:, n] for n in range(1, by_payment.shape[1])), by_payment[:, 0])


class SurvivalDerivatives(NamedTuple):
    """How each year's value depends on each cohort's survival.

    `by_birthday` is its derivative by `alive` at the three birthdays around the year's payments.
    `by_first_q` is that by the current year of age's q, through being known to be alive today.
    `joint` is the part of each policy's value that is lost when both lives survive.
    """

    by_birthday: Float[Array, "cohort birthday year"]
    by_first_q: Float[Array, "cohort year"]
    joint: Float[Array, "policy year"] | None


def survival_derivatives(
    alive: Alive, spot: Spot, policies: Policies, *, frequency: int
) -> SurvivalDerivatives:
    """What the fund's value on other paths of mortality is computed from."""
    due = payments(alive, spot, policies, frequency=frequency)
    value = _by_policy(policies.amount) * due.paid * due.discount
    sides, joint = [(policies.member, due.member, value * (1 - due.to_partner))], None
    if policies.partner is not None and due.partner is not None:
        sides.append(
            (policies.partner, due.partner, value * due.share * (1 - due.member.probability))
        )
        joint = _over_the_year(value * due.member.probability * due.to_partner)
    total = jnp.zeros((len(alive), BIRTHDAYS + 1, len(spot)))
    for lives, survival, if_alive in sides:
        by_first_q = survival.probability * _by_policy(lives.since_birthday) / survival.alive_now
        by_year = [_over_the_year(if_alive * weight) for weight in (*survival.weights, by_first_q)]
        total = total.at[lives.cohort].add(jnp.stack(by_year, axis=1))
    return SurvivalDerivatives(total[:, :-1], total[:, -1], joint)


class Schedule(NamedTuple):
    """In order of time: the value of each payment of a pension of 1, and who is alive for it."""

    value: Float[Array, "policy date"]
    member: Float[Array, "policy date"]
    partner: Float[Array, "policy date"]


def schedule(alive: Alive, spot: Spot, policies: Policies, *, frequency: int) -> Schedule:
    """What deaths are drawn from."""
    due = payments(alive, spot, policies, frequency=frequency)
    grids = due.paid * due.discount, due.member.probability, (due.partner or due.member).probability
    return Schedule(*(grid.mT.reshape(len(grid), -1) for grid in grids))


def idiosyncratic_variance(
    alive: Alive, spot: Spot, policies: Policies, *, frequency: int
) -> Float[Array, " policy"]:
    """The variance that the times of death give to the value of each pension of 1."""
    value, member, partner = schedule(alive, spot, policies, frequency=frequency)
    share = 0.0 if policies.partner_share is None else policies.partner_share[:, None]
    # Each payment is paired with those before it, and with half of itself.
    earlier = jnp.cumsum(value, axis=1) - value / 2
    while_alive = jnp.cumsum(value * member, axis=1) - value * member / 2
    as_widowed = while_alive - member * earlier + share * (earlier - while_alive)
    square = 2 * (value * (member * earlier + share * partner * as_widowed)).sum(axis=1)
    mean = (value * (member + share * partner * (1 - member))).sum(axis=1)
    return jnp.maximum(square - mean**2, 0)
