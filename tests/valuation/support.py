"""The Standard Ultimate Life Table, a mixed fund, and its value one payment at a time."""

import math
from functools import cache

import numpy as np
import pandas as pd

import jaxmort as jm

SPOT = 0.01 + 0.03 * (1 - np.exp(-np.arange(1, 131) / 12))
INFLATION = 0.02 + 0.02 * np.exp(-np.arange(1, 131) / 4) * np.cos(np.arange(130))


@cache
def future(**options):
    return jm.forecast(jm.lee_carter(jm.example()), 100, **options)


def sult(**labels):
    ages = np.arange(20, 131)
    hazard = 0.00022 + 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)
    return jm.basis(-np.expm1(-hazard), ages=ages, **labels)


def member(**columns):
    return pd.DataFrame([{"sex": "male", "age": 65, "amount": 1.0} | columns])


def total(*arguments, **options):
    return jm.value(*arguments, **options).summary.best_estimate[0]


def mixed_fund(size=24, seed=1):
    rng = np.random.default_rng(seed)
    age = np.append(rng.uniform(57, 99, size - 4), [65, 70, 104.3, 120.5])
    return pd.DataFrame(
        {
            "sex": rng.choice(["female", "male"], size),
            "age": age,
            "amount": rng.lognormal(9, 1, size),
            "count": rng.choice([1, 1, 2.5], size),
            "retirement_age": rng.choice([np.nan, 67, 70.25], size),
            "term": rng.choice([np.nan, np.nan, 10, 7.3], size),
            "indexation": rng.choice([0, 0.02, -0.01], size),
            "partner_fraction": rng.choice([0, 0.6, 1], size),
            "partner_age": np.clip(age + rng.normal(0, 5, size), 57, 110),
            "partner_sex": rng.choice(["female", "male"], size),
        }
    )


def fund_with_everything(size=24, seed=1):
    rng = np.random.default_rng(seed)
    members = mixed_fund(size, seed)

    def some(*values):
        return [values[n] for n in rng.integers(0, len(values), size)]

    return members.assign(
        age=members.age - np.array(some(0, 0, 12)) * (members.age < 75),
        frequency=some(np.nan, 1, 4, 12),
        guarantee=some(np.nan, 5, 2.3),
        lump_sum=np.where(members.retirement_age > members.age, some(0, 40_000), 0),
        death_benefit=some(0, 25_000),
        indexation=some(0, 0.02, "inflation"),
        indexation_cap=some(np.nan, 0.025),
        indexation_floor=some(np.nan, 0.015),
        deferred_indexation=some(np.nan, 0, 0.03, "inflation"),
        deferred_cap=some(np.nan, 0.02),
        partner_cover=some("", "always", "after-retirement"),
        partner_probability=some(np.nan, 0.8),
        factor=some(np.nan, 0.7, 1.5),
        age_rating=np.where(members.age < 100, some(np.nan, 2, -1.5), 0),
        partner_factor=some(1, 0.7),
    )


def _or(value, usual):
    return usual if value == "" or pd.isna(value) else value


def survivor(q, sex, age, start, factor=1):
    """Survival from the time `start`, as 2025.5, followed over each birthday and 1 January."""
    turns = np.arange(1, 80)
    knots = np.unique(np.r_[0, turns - age % 1, turns - start % 1])
    whole, year = ((now + (knots[:-1] + knots[1:]) / 2).astype(int) for now in (age, start))
    dying = np.where(whole >= 120, 1, np.minimum(factor * q(sex, whole, year), 1))
    before, after = (
        np.maximum(1 - dying * (age + at - whole), 0) for at in (knots[:-1], knots[1:])
    )
    alive = np.append(1, np.cumprod(after / np.maximum(before, 1e-300)))
    return lambda time: np.interp(time, knots, alive)


def _growth(rate, floor, cap, inflation):
    terms = np.arange(len(inflation) + 1)
    prices = (1 + np.append(0, inflation)) ** terms
    yearly = prices[1:] / prices[:-1] - 1 if rate == "inflation" else np.full(len(inflation), rate)
    logs = np.append(0, np.cumsum(np.log1p(np.clip(yearly, floor, cap))))
    return lambda time: np.exp(np.interp(time, terms, logs))


def slow_benefits(row, frequency, timing, inflation):
    """One member's, each as (times, sizes, weight).

    A weight is a function of those of time that say whether the member and the partner are alive.
    """
    get = lambda name, usual: _or(row.get(name, np.nan), usual)  # noqa: E731
    frequency, late = int(get("frequency", frequency)), timing == "immediate"
    wait = max(get("retirement_age", 0) - row["age"], 0)
    rule = get("indexation", 0), get("indexation_floor", -1), get("indexation_cap", 1)
    earlier = (
        rule if pd.isna(row.get("deferred_indexation")) else (row["deferred_indexation"], -1, 1)
    )
    before = _growth(earlier[0], earlier[1], get("deferred_cap", earlier[2]), inflation)
    after = _growth(*rule, inflation)

    def size(time):
        grown = before(np.minimum(time, wait)) * after(np.maximum(time, wait)) / after(wait)
        return row["amount"] / frequency * grown

    dates = wait + (np.arange(math.ceil(get("term", 78) * frequency)) + late) / frequency
    dates = dates[dates < 78]
    sure = dates[: math.ceil(get("guarantee", 0) * frequency)]
    cover, share = get("partner_cover", None), get("partner_fraction", 0)
    widowed, since = dates, wait if cover == "after-retirement" else 0
    if cover == "always":
        sooner = wait + (late - np.arange(1, 60 * frequency)) / frequency
        widowed = np.r_[sooner[sooner > 0], dates]
    ends, retiring = np.arange(1.0, 78), np.array([wait])
    return [
        (dates, size(dates), lambda own, _: own(dates)),
        (sure, size(sure), lambda own, _: own(wait + 0 * sure) - own(sure)),
        (
            widowed,
            share * size(widowed),
            lambda own, other: other(widowed) * (own(since + 0 * widowed) - own(widowed)),
        ),
        (retiring, get("lump_sum", 0) + 0 * retiring, lambda own, _: own(retiring)),
        # It is paid at the end of a year, and belongs to that year.
        (
            ends - 1e-12,
            get("death_benefit", 0) + 0 * ends,
            lambda own, _: own(ends - 1) - own(ends),
        ),
    ]


def slow_lives(row, q, start):
    """The chances that the member lives to a time, and that there is a partner who does."""
    get = lambda name, usual: _or(row.get(name, np.nan), usual)  # noqa: E731
    own = survivor(q, row["sex"], row["age"] + get("age_rating", 0), start, get("factor", 1))
    other = survivor(q, row["partner_sex"], row["partner_age"], start, get("partner_factor", 1))
    return own, lambda time: get("partner_probability", 1) * other(time)


def slow_payments(row, q, start, frequency, timing, inflation=INFLATION):
    """(time, expected amount) for one row. `q(sex, age, year)` is needed below age 120."""
    lives, benefits = slow_lives(row, q, start), slow_benefits(row, frequency, timing, inflation)
    return np.hstack(
        [(time, row["count"] * size * weight(*lives)) for time, size, weight in benefits]
    )


def discount(time, spot=SPOT):
    terms = np.arange(len(spot) + 1)
    return np.exp(np.interp(time, terms, -terms * np.log1p(np.append(0, spot))))


def slow_values(members, q, start, frequency=1, timing="due", spot=SPOT, inflation=INFLATION):
    rows = members.to_dict("records")
    flows = (slow_payments(row, q, start, frequency, timing, inflation) for row in rows)
    return np.array([paid @ discount(time, spot) for time, paid in flows])


def lookup(frame):
    """`q` for the slow computation, from a frame of sex, age, year and q."""
    grids = {}
    for sex, rows in frame.groupby("sex"):
        grids[sex] = np.full((210, 250), np.nan)
        grids[sex][rows.age, rows.year - 1950] = rows.q
    return lambda sex, age, year: grids[sex][age, year - 1950]
