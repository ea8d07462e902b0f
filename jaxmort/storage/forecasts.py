"""A forecast is saved as its fit and its assumptions, and is made again when it is loaded."""

from dataclasses import dataclass, replace

import numpy as np

from jaxmort.core.fitting.model import model_of
from jaxmort.data.errors import DataError, muted, warn
from jaxmort.data.tidy_tables import Key
from jaxmort.forecasting.forecast_result import Forecast, Recipe
from jaxmort.forecasting.forecasts import forecast
from jaxmort.tables.age_extension import extend_ages


@dataclass(frozen=True, eq=False)
class SavedForecast:
    """`keys` are its own series among the recipe's. `check` shows whether it comes out the same."""

    recipe: Recipe
    horizon: int
    level: float
    keys: tuple[Key, ...]
    check: np.ndarray


def to_save(future: Forecast) -> SavedForecast:
    """Series that `select` has dropped are kept only if the others may rest on them."""
    if (recipe := future._recipe) is None:
        raise DataError("Only what jm.forecast returns can be saved. Save this forecast's fit.")
    among = future.correlation or model_of(future.fit.model).correlation
    if among == "independent" and not recipe.extensions:
        recipe = replace(recipe, fit=future.fit)
    keys = tuple(series.key for series in future)
    return SavedForecast(recipe, future.horizon, future.level, keys, _check(future))


def made_again(saved: SavedForecast) -> Forecast:
    """The user was warned of its notes when it was first made."""
    recipe = saved.recipe
    with muted():
        future = forecast(
            recipe.fit, saved.horizon, saved.level, seed=recipe.seed, assumptions=recipe.assumptions
        )
        for step in recipe.extensions:
            future = extend_ages(future._of_series(step.keys), **step.arguments)  # type: ignore[arg-type]
    future = future._of_series(saved.keys)
    check = _check(future)
    if check.shape != saved.check.shape or not np.allclose(
        check, saved.check, 1e-6, equal_nan=True
    ):
        warn(
            "This forecast does not come out as it did when it was saved. The manual's page on "
            "upgrading says which results have changed."
        )
    return future


def _check(future: Forecast) -> np.ndarray:
    """For each series, the sums of its rates and of their bands' ends in the last year."""
    bands = (series.bands(1.0) for series in future if series.ok)
    return np.array([[grid[:, -1].sum() for grid in band[1:]] for band in bands])
