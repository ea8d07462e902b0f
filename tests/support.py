"""Data that tests share. Tests on the licensed data beside the repository skip without it."""

import json
import os
import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jaxmort as jm

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
ABRIDGED = [0, 1, *range(5, 90, 5)]

if os.environ.get("JAXMORT_REQUIRE_SHARED") and not SHARED.is_dir():
    raise RuntimeError(f"JAXMORT_REQUIRE_SHARED is set, and {SHARED} is missing")
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the data in ../shared")
# For tests whose data are treated in ways that other tests assert.
lenient = pytest.mark.filterwarnings("ignore::jaxmort.data.errors.DataWarning")


@contextmanager
def quietly():
    with warnings.catch_warnings(action="ignore", category=jm.DataWarning):
        yield


def shared_cases(name, key=None):
    """The cases of a reference file as parameters; one skipped case if it is absent."""
    if not SHARED.is_dir():
        return [pytest.param(None, marks=needs_shared)]
    cases = json.loads((SHARED / "reference" / f"{name}.json").read_text())
    return _named(cases if key is None else cases[key])


def r_cases(key, keep=lambda case: True):
    """R's results for Denmark, and for HMD populations."""
    own = json.loads((ROOT / "tests/reference/denmark.json").read_text())[key]
    cases = _named(own) + shared_cases("hmd", key)
    return [case for case in cases if case.values[0] is None or keep(case.values[0])]


def _named(cases):
    fields = ("population", "sex", "model", "link", "years")
    return [pytest.param(c, id="-".join(str(c[f]) for f in fields if f in c)) for c in cases]


@cache
def hmd(*codes):
    folder = SHARED / "data/hmd"
    files = [
        folder / f"{code}.{name}_1x1.txt" for code in codes for name in ("Deaths", "Exposures")
    ]
    return jm.read(*files or [folder])


def data_of(case):
    source = jm.example() if case["population"] == "Denmark" else hmd(case["population"])
    data = source.select(sex=case["sex"], years=case["years"], ages=case.get("ages"))
    return data.group_ages(case["age_groups"]) if "age_groups" in case else data


def women(**ranges):
    return jm.example().select(sex="female", **ranges)


def adults():
    return jm.example().select(ages=(55, 89))


def remade(series, population=None, **grids):
    """A copy of a series, through the public constructor, with some grids replaced."""
    grids = (
        grids if "rate" in grids else {"deaths": series.deaths, "exposure": series.exposure} | grids
    )
    labels = [series.ages.label(at) for at in range(len(series.ages))]
    name = population or series.population
    return jm.from_arrays(
        **grids, ages=labels, years=series.years.starts, population=name, sex=series.sex
    )


def joined(*batches):
    return jm.MortalityData(tuple(series for batch in batches for series in batch))


def grid(table, column="rate"):
    """One series' column as (age, year)."""
    return table.pivot(index="age", columns="year", values=column).to_numpy()


def slow_expectancy(mx, ax=0.5):
    """Single ages with an open last group, by the textbook's columns."""
    qx = mx[:-1] / (1 + (1 - ax) * mx[:-1])
    lx = np.concatenate([np.ones_like(mx[:1]), np.cumprod(1 - qx, axis=0)])
    return (lx[:-1] * (1 - (1 - ax) * qx)).sum(axis=0) + lx[-1] / mx[-1]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
