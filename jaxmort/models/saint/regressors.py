"""The functions of age in which a population's spread from the trend is measured."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages

Regressor = Callable[[np.ndarray], ArrayLike] | ArrayLike
# Regressors by name or in a list; or one that gives, or is, a whole matrix.
Regressors = Mapping[str, Regressor] | Sequence[Regressor] | Regressor

PAPER_REGRESSORS: dict[str, Regressor] = {
    "level": np.ones_like,
    "slope": lambda x: (x - 60) / 40,
    "curvature": lambda x: (x * x - 120 * x + 9160 / 3) / 1000,
}


def evaluate_regressors(regressors: Regressors | None, ages: Ages) -> dict[str, np.ndarray]:
    """Each regressor's values at these ages, by name. None gives the paper's."""
    x = ages.lower.astype(float)
    columns = {
        str(name): checks.floats("regressors", regressor(x) if callable(regressor) else regressor)
        for name, regressor in _by_name(regressors, x).items()
    }
    on_ages = all(column.shape in ((), x.shape) for column in columns.values())
    if not 0 < len(columns) <= 6 or not on_ages:
        raise DataError(f"give 1 to 6 regressors, each with a value for each of the ages {ages}")
    if {"population", "sex", "year", "age", "a"} & set(columns):
        raise DataError("a regressor cannot be named population, sex, year, age or a")
    matrix = np.array([np.broadcast_to(column, x.shape) for column in columns.values()])
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < len(matrix):
        raise DataError(f"the regressors must be finite and independent over the ages {ages}")
    return dict(zip(columns, matrix, strict=True))


def _by_name(regressors: Regressors | None, x: np.ndarray) -> Mapping[str, Regressor]:
    if regressors is None:
        return PAPER_REGRESSORS
    if isinstance(regressors, Mapping):
        return regressors
    given = regressors(x) if callable(regressors) else regressors
    if isinstance(given, list | tuple) and all(map(callable, given)):
        unnamed = list(given)
    else:
        matrix = checks.floats("regressors", np.array(given, dtype=object))
        ages_in_rows = len(np.atleast_1d(matrix)) == len(x)
        unnamed = list(np.atleast_2d(matrix.T if ages_in_rows else matrix))
    return {f"y{number}": regressor for number, regressor in enumerate(unnamed, 1)}
