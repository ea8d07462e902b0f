"""The terms of a regression on a basis: how a column of the records becomes regressors."""

from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError, listing
from jaxmort.reading.people.members import People

# A column of whole numbers with no more values than this holds codes, and no quantity.
_MOST_CODES, _MOST_CATEGORIES = 10, 100
_SHARES_OF_DEATHS = ((), (0.5,), (0.25, 0.5, 0.75), (0.2, 0.4, 0.6, 0.8, 0.93))
_UNITS = {"age": "for each 10 years", "amount": "for each doubling"}


class Categories(NamedTuple):
    """Each of the `levels` but the first has a factor."""

    name: str
    levels: tuple[str, ...]

    @property
    def base(self) -> str:
        """Who has no factor from this term."""
        return self.levels[0] if self.name == "sex" else f"{self.name} {self.levels[0]}"

    @property
    def labels(self) -> list[str]:
        """One for each regressor."""
        return list(self.levels[1:])

    def values(self, people: People) -> np.ndarray:
        """Each row's position among the levels."""
        codes, texts, *_ = people.labels(self.name)
        found = np.array([self.levels.index(t) if t in self.levels else -1 for t in texts])[codes]
        known = listing(self.levels).replace("{", "{{").replace("}", "}}")
        people.refuse(found < 0, f"the study has no such {self.name}, only {known}. Give one.")
        return found

    def regressors(self, values: np.ndarray) -> np.ndarray:
        """As (row, regressor)."""
        return 1.0 * (values[:, None] == np.arange(1, len(self.levels)))

    def bands(self, values: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Each value's group for a table of the fit, and the groups' names."""
        return values, list(self.levels)


class Slopes(NamedTuple):
    """The log of the factor is a line between each two `knots`, and level outside them all."""

    name: str
    knots: tuple[float, ...]
    centre: float

    @property
    def base(self) -> str:
        """Who has no factor from this term."""
        return f"{self.name} {_shown(self.centre)}"

    @property
    def labels(self) -> list[str]:
        """One for each regressor."""
        unit = _UNITS.get(self.name, "for each 1")
        if len(self.knots) == 2:
            return [unit]
        return [f"{unit}, {span}" for span in _spans(self.knots[1:-1])]

    def values(self, people: People) -> np.ndarray:
        """Each row's number."""
        values = _numbers(people, self.name)
        people.refuse(~np.isfinite(values), f"{self.name} is empty, or is no number. Give one.")
        return values

    def regressors(self, values: np.ndarray) -> np.ndarray:
        """As (row, regressor)."""
        columns = [
            self._scaled(np.clip(values, low, high)) - self._scaled(np.clip(self.centre, low, high))
            for low, high in pairwise(self.knots)
        ]
        return np.column_stack(columns)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        if self.name == "amount":
            return np.log2(values)
        return values / 10 if self.name == "age" else values

    def bands(self, values: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Each value's group for a table of the fit, and the groups' names."""
        if self.name == "age":
            edges = np.arange(self.knots[0] // 5 * 5 + 5, self.knots[-1], 5)
        else:
            edges = _round(np.quantile(values, [0.2, 0.4, 0.6, 0.8, 0.95]))
        return edges.searchsorted(values, "right"), _spans(tuple(edges))


Term: TypeAlias = Categories | Slopes


def _round(values: np.ndarray) -> np.ndarray:
    """To two digits, so that none is a member's own."""
    return np.unique([float(f"{value:.2g}") for value in np.ravel(values)])


def _shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:g}"


def _spans(edges: tuple[float, ...]) -> list[str]:
    if not edges:
        return ["all"]
    inner = [f"{_shown(low)} to {_shown(high)}" for low, high in pairwise(edges)]
    return [f"under {_shown(edges[0])}", *inner, f"from {_shown(edges[-1])}"]


def _numbers(people: People, name: str) -> np.ndarray:
    if people.frame[name].dtype.kind in "fiu":
        return people.numbers(name)
    codes, texts, *_ = people.labels(name)
    with_points = pd.Series(texts).str.replace(r",(?!\d{3}$)", ".", regex=True)
    return pd.to_numeric(with_points, errors="coerce").to_numpy(float)[codes]


def is_quantity(people: People, name: str) -> bool:
    """Whether a column gets slopes, and not a factor for each of its values."""
    if name in ("age", "amount"):
        return True
    values, (codes, texts, *_) = _numbers(people, name), people.labels(name)
    is_empty = (np.array(texts) == "")[codes]
    if name in ("sex", "population", "basis") or np.isnan(values[~is_empty]).any():
        return False
    return len(texts) > _MOST_CODES or bool((values[~is_empty] % 1).any())


def categories(people: People, name: str, deaths: np.ndarray, is_seen: np.ndarray) -> Categories:
    """`deaths` and `is_seen` are for each row. The level with the most deaths comes first."""
    codes, texts, *_ = people.labels(name)
    people.refuse((np.array(texts) == "")[codes], f"{name} is empty. Fill it, or drop that term.")
    by_level = pd.Series(deaths[is_seen]).groupby(np.array(texts, object)[codes[is_seen]]).sum()
    if len(by_level) > _MOST_CATEGORIES:
        raise DataError(f"{name} has {len(by_level):,} values. Group them into a few.")
    if len(empty := by_level.index[by_level == 0]):
        raise DataError(
            f"Nobody with the {name} {listing(map(repr, empty))} has died, so no factor can be "
            "estimated. Merge them with others, or drop that term."
        )
    return Categories(name, (by_level.idxmax(), *by_level.index.drop(by_level.idxmax())))


def slopes(name: str, at_deaths: np.ndarray, at_risk: np.ndarray) -> list[Slopes]:
    """Candidates, from one line to several. No line of age runs past the ages of the deaths."""
    seen = at_deaths if name == "age" else at_risk[at_risk > 0] if name == "amount" else at_risk
    if not len(seen) or np.ptp(seen) == 0:
        raise DataError(f"All who count have the same {name}, so it has no slope. Drop that term.")
    low, high = float(seen.min()), float(seen.max())
    centre = float(np.clip(_round(np.median(at_deaths))[0], low, high))
    candidates = []
    for shares in _SHARES_OF_DEATHS:
        inner = _round(np.quantile(at_deaths, shares))
        candidates.append(Slopes(name, (low, *inner[(inner > low) & (inner < high)], high), centre))
    return list(dict.fromkeys(candidates))
