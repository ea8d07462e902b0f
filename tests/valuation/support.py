"""The Standard Ultimate Life Table, a mixed fund, and its value one payment at a time."""

import math

import numpy as np
import pandas as pd

import jaxmort as jm

SPOT = 0.01 + 0.03 * (1 - np.exp(-np.arange(1, 131) / 12))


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


def slow_payments(row, q, year, frequency, timing):
    """(time, expected amount) for one member. `q(sex, age, year)` is 1 from the last age on."""

    def survivor(sex, age):
        alive = np.cumprod([1, *(1 - q(sex, int(age) + n, year + n) for n in range(75))])
        return lambda time: (
            np.interp(age % 1 + time, range(76), alive) / np.interp(age % 1, range(76), alive)
        )

    own, partner = survivor(row.sex, row.age), survivor(row.partner_sex, row.partner_age)
    wait = 0 if math.isnan(row.retirement_age) else max(row.retirement_age - row.age, 0)
    count = 70 * frequency if math.isnan(row.term) else math.ceil(row.term * frequency)
    time = wait + (np.arange(count) + (timing == "immediate")) / frequency
    chance = own(time) + row.partner_fraction * partner(time) * (1 - own(time))
    return time, row.count * row.amount / frequency * (1 + row.indexation) ** time * chance


def slow_values(members, q, year, frequency=1, timing="due", spot=SPOT):
    terms = np.arange(len(spot) + 1)
    log_discount = -terms * np.log1p(np.append(0, spot))
    flows = (slow_payments(row, q, year, frequency, timing) for row in members.itertuples())
    return np.array([paid @ np.exp(np.interp(time, terms, log_discount)) for time, paid in flows])


def lookup(frame):
    """`q` for the slow computation, from a frame of sex, age, year and q."""
    cells = frame.set_index(["sex", "age", "year"]).q.to_dict()
    return lambda sex, age, year: cells[sex, age, year] if age < 120 else 1
