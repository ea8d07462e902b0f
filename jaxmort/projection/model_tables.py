"""The nine families of model life tables, rebuilt from the annex of Li and Gerland (2011)."""

from collections.abc import Iterable, Sequence
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.core.life_table_columns import Schedules, groups_of, life_columns
from jaxmort.data import checks
from jaxmort.data.errors import DataError, suggest
from jaxmort.data.grids import Ages
from jaxmort.data.labels import parse_sex, squash
from jaxmort.data.tidy_tables import tidy
from jaxmort.projection.target_solving import Problem, solve
from jaxmort.tables.life_tables import table_columns

AGES = Ages((0, 1, *range(5, 131, 5)), None)
_OTHER_NAMES = {"unfareastern": "UN-Far-East-Asian"}


class LevelRates(NamedTuple):
    """One family and sex: rates as (age, level), at these levels of e0."""

    family: str
    sex: str
    levels: np.ndarray
    ages: Ages
    rates: np.ndarray


@cache
def annex() -> dict[tuple[str, str], np.ndarray]:
    """By (family, table), where a table is a_female, a_male, b or B."""
    with (resources.files("jaxmort.data") / "embedded/model_life_tables.csv").open() as file:
        frame = pd.read_csv(file)
    return {
        (family, table): rows[family].to_numpy()
        for table, rows in frame.groupby("table")
        for family in frame.columns[2:]
    }


def family_name(name: str) -> str | None:
    """A family's own name, from any spelling of it."""
    names = {squash(family): family for family, _ in annex()}
    return (names | _OTHER_NAMES).get(squash(name))


def checked_family(family: str) -> str:
    """Its own name, or DataError."""
    if (name := family_name(str(family))) is None:
        known = {name for name, _ in annex()}
        raise DataError(f"Unknown family {family!r}. {suggest(str(family), known)}")
    return name


def family_rates(family: str, sex: str, e0: Sequence[float] | np.ndarray) -> np.ndarray:
    """(age, e0): from the table near 75, along b to lower e0 and along the rotated B to higher."""
    base, groups = np.exp(annex()[family, f"a_{sex}"]), groups_of(AGES, sex, "un")
    lower, higher = solve([Problem.along(base, annex()[family, name], e0, groups) for name in "bB"])
    rising = lower.met & (lower.k >= 0)
    return np.where(rising, lower.rates, np.where(higher.met, higher.rates, np.nan))


def model_life_table(
    family: str = "CD-West", sex: str = "female", e0: float | Iterable[float] = 85.0
) -> pd.DataFrame:
    """A family's life table at any life expectancy.

    These are reconstructions from the figures of Li and Gerland (2011), not the UN's published
    tables.

    Args:
        family: A Coale-Demeny or a UN family, such as "CD-West".
        sex: "female" or "male".
        e0: A life expectancy from 20 to 100, or several.

    Returns:
        A DataFrame of e0, age, mx, ax, qx, lx, dx, Lx, Tx and ex.

    Examples:
        >>> jm.model_life_table("CD-West", "female", e0=85).ex.round(1).tolist()[:3]
        [85.0, 84.5, 80.6]
    """
    name = checked_family(family)
    sex = checks.choice("sex", parse_sex(str(sex)), ("female", "male"))
    levels = np.unique(checks.floats("e0", checks.one_or_more(e0)))
    if not len(levels) or not ((levels >= 20) & (levels <= 100)).all():
        raise DataError(f"e0 must be from 20 to 100, not {e0!r}.")
    return level_tables([LevelRates(name, sex, levels, AGES, family_rates(name, sex, levels))])


def level_tables(entries: Sequence[LevelRates]) -> pd.DataFrame:
    """The life table at each level of each entry."""
    schedules = [Schedules(entry.rates, entry.ages, entry.sex, "un") for entry in entries]
    tables = []
    for entry, stack in zip(entries, life_columns(schedules, whole=True), strict=True):
        columns = {"e0": entry.levels[:, None], "age": entry.ages.lower, "mx": entry.rates.T}
        columns |= {name: grid.T for name, grid in table_columns(stack, 100_000).items()}
        tables.append(((entry.family, entry.sex), columns))
    return tidy(tables)
