"""Where each series' projection starts from, and what it is to meet."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmort.core.levels import Shares
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Shape
from jaxmort.core.status import Failure
from jaxmort.core.table_closure import default_closure
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note
from jaxmort.forecasting.jump_off import FITTED_JUMP_OFF, jump_off_shares, observed_jump_off
from jaxmort.reading.targets import Target

HIGHEST_TARGET = 130
_SMALL_STEP = 1e-3


class Choices(NamedTuple):
    """How to project. `shares` are the quantiles over trajectories."""

    rotation: str | None
    jump_off: str
    male_floor: bool
    shares: Shares


@dataclass(frozen=True, eq=False)
class ProjectionJob:
    """The jump-off rates and b on a closed table, and target e0 as (trajectory, year)."""

    population: str
    sex: str
    ages: Ages
    jump_off: np.ndarray
    b: np.ndarray
    years: np.ndarray
    e0: np.ndarray
    notes: tuple[Note, ...]
    infant_prior: float | None = None

    @property
    def key(self) -> tuple[str, str]:
        """(population, sex)"""
        return self.population, self.sex


def projection_job(
    fit: SeriesFit, target: Target | None, choices: Choices
) -> ProjectionJob | Failure:
    """A target out of reach is a failure; input that cannot be projected raises DataError."""
    series, shape = fit.series, fit.shape
    if shape is None or not _is_one_term(shape):
        raise DataError("projection needs a Lee-Carter fit with one term")
    if series.ages.bounds[0] != 0:
        raise DataError("e0 needs rates from age 0")
    if target is None:
        raise DataError("no target was given for this series")
    ahead = target.years > series.years.starts[-1]
    if not ahead.any():
        raise DataError(
            f"no target is later than the fit, which covers {series.years}; give later targets, or "
            "end the fit earlier"
        )
    e0 = target.e0[:, ahead]
    if not ((e0 > 0) & (e0 <= HIGHEST_TARGET)).all():
        return Failure.no_answer(
            f"a target cannot be reached: it is missing, or outside 0-{HIGHEST_TARGET} years"
        )
    ages, b, k = shape.ages, shape.loadings[0, :, 0], np.nan_to_num(shape.index[0, :, 0])
    if choices.jump_off == "mean":
        weights = shape.year_weights(series)
    else:
        weights = jump_off_shares(series, shape)
    log_rates = shape.level[0] + b * (k @ weights / weights.sum())
    # A single table was never fitted, so nobody has seen its notes.
    notes = list(fit.notes if len(shape.years) == 1 else ())
    if choices.jump_off == "observed":
        observed = observed_jump_off(series, shape)
        log_rates = log_rates + observed.shift[0]
        if observed.incomplete:
            notes.append(FITTED_JUMP_OFF)
    if (closure := default_closure(ages)) is not None:
        # The added ages' b is how their log rates respond to a small step in k.
        nudged = np.column_stack([log_rates, log_rates + _SMALL_STEP * b])
        closed = np.log(closure.apply(np.exp(nudged)))
        b = np.append(b, np.diff(closed[len(b) :]) / _SMALL_STEP)
        ages, log_rates = closure.ages, closed[:, 0]
        notes.append(Note(closure.note))
    if choices.rotation is not None and ages.bounds[-1] <= 65:
        raise DataError("a rotation needs ages above 65")
    if choices.rotation == "gradual" and b[ages.lower >= 65][0] <= 0:
        raise DataError("the gradual rotation needs a positive b at age 65")
    return ProjectionJob(
        *series.key, ages, np.exp(log_rates), b, target.years[ahead], e0, tuple(notes)
    )


def _is_one_term(shape: Shape) -> bool:
    plain = shape.cohort is None and shape.trend is None and shape.link == "log"
    return plain and shape.loadings.shape[2] == 1


def median(values: np.ndarray) -> np.ndarray:
    """Over the first axis, which is usually of one trajectory."""
    return values[0] if len(values) == 1 else np.median(values, axis=0)
