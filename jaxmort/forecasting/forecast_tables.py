"""The columns of a forecast's tables. Bands reach `z` standard deviations to each side."""

import numpy as np

from jaxmort.core.process import Process
from jaxmort.data.tidy_tables import Columns, by_year_and_age
from jaxmort.forecasting.series_forecast import SeriesForecast


def rate_columns(part: SeriesForecast, z: float) -> Columns:
    """Rates and their bands, on the data's ages or on those that the user extended them to."""
    shape, ages = part.best_estimate.shape, part.series.ages
    mean, sd = part.moments()
    grids = {
        "rate": shape.rates(mean),
        "lower": shape.rates(mean - z * sd),
        "upper": shape.rates(mean + z * sd),
    }
    if (closure := part.best_estimate.extension) is not None:
        # A closure counts steps from the first fitted year.
        ages, fitted_years = closure.ages, ((0, 0), (len(shape.years), 0))
        for name, grid in grids.items():
            grids[name] = closure.apply(np.pad(grid, fitted_years, "edge"))[:, -part.steps :]
        # An extrapolated band can turn over, where the oldest ages move against the rest.
        curves = list(grids.values())
        grids["lower"], grids["upper"] = np.min(curves, axis=0), np.max(curves, axis=0)
    if shape.link == "logit":
        grids["q"] = grids["rate"] / (1 + grids["rate"] / 2)
    return by_year_and_age(part.years, ages.lower, **grids)


def index_columns(part: SeriesForecast, z: float) -> Columns:
    """Each period index, and its band."""
    central = part.best_estimate
    ahead = slice(len(central.shape.years), len(part.timeline))
    bands = _bands(central.shape.index_names, central.period, part.uncertain.period, ahead, z)
    return {"year": part.years, **bands}


def cohort_columns(part: SeriesForecast, z: float) -> Columns:
    """The effect of each cohort that has no estimate, and its band."""
    shape = part.best_estimate.shape
    central, uncertain = part.best_estimate.cohort, part.uncertain.cohort
    if central is None or uncertain is None:
        return {}
    ahead = slice(central.history.shape[1], len(part.timeline) + len(shape.ages) - 1)
    bands = _bands(["gamma"], central, uncertain, ahead, z)
    return {"cohort": shape.birth_years(ahead.stop)[ahead], **bands}


def _bands(
    names: list[str], central: Process, uncertain: Process, ahead: slice, z: float
) -> dict[str, np.ndarray]:
    mean = central.path(ahead.stop)[0, ahead]
    within = np.diagonal(uncertain.covariance(ahead.stop)[:, ahead], axis1=2, axis2=3).mean(axis=0)
    between = uncertain.path(ahead.stop)[:, ahead].var(axis=0)
    reach = z * np.sqrt(np.maximum(within + between, 0))
    columns: dict[str, np.ndarray] = {}
    for name, centre, margin in zip(names, mean.T, reach.T, strict=True):
        columns |= {
            name: centre,
            f"{name}_lower": centre - margin,
            f"{name}_upper": centre + margin,
        }
    return columns
