"""Forecasts of rates and indexes, with analytic bands."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.outlook import (
    FITTED_JUMP_OFF,
    Assumptions,
    Outlook,
    check_order,
    make_outlook,
    observed_jump_off,
)
from jaxmort.data import checks
from jaxmort.data.dataset import pick
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Years
from jaxmort.data.limits import MAX_HORIZON, MAX_YEAR_SPAN
from jaxmort.data.tables import Columns, Key, Printable, by_year_and_age, one_row_each, tidy
from jaxmort.engine.streams import generator
from jaxmort.engine.tasks import chunks, run_tasks
from jaxmort.models.dynamics import RandomWalk
from jaxmort.models.fitting import Caution, Refusal, report
from jaxmort.models.process import Process
from jaxmort.models.result import OK, Fit, SeriesFit, check_fit

PARAMETER_DRAWS = 512


@dataclass(frozen=True, eq=False)
class SeriesForecast:
    """`central` is the fit's own outlook. `members` has one for each draw of the parameters."""

    fit: SeriesFit
    steps: int
    central: Outlook | None = None
    members: Outlook | None = None
    status: str = OK
    notes: tuple[str, ...] = ()

    @property
    def key(self) -> Key:
        """(population, sex)"""
        return self.fit.key

    @property
    def timeline(self) -> Years:
        """The fitted periods and the forecast ones."""
        return self.fit.series.years.extended(self.steps)

    @property
    def years(self) -> np.ndarray:
        """The forecast periods."""
        return self.timeline.first[-self.steps :]

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of link(rate) on the data's ages, as (age, year)."""
        assert self.central is not None
        length, cells = len(self.timeline), np.s_[: len(self.fit.series.ages), -self.steps :]
        variance = (self.members or self.central).variance(length)
        return self.central.predictor(length)[0][cells], np.sqrt(variance[cells])


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Printable):
    """A forecast batch. Tables are built on first access, and hold the series that are "ok"."""

    fit: Fit
    parts: tuple[SeriesForecast, ...]
    horizon: int
    level: float

    def __len__(self) -> int:
        return len(self.parts)

    def __iter__(self) -> Iterator[SeriesForecast]:
        return iter(self.parts)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series: status, first_year, last_year, notes."""
        return one_row_each(
            (
                part.key,
                {
                    "status": part.status,
                    "first_year": int(part.years[0]),
                    "last_year": int(part.years[-1]),
                    "notes": "; ".join(part.notes),
                },
            )
            for part in self
        )

    @cached_property
    def rates(self) -> pd.DataFrame:
        """year, age, rate, lower, upper; and q, the one-year probability, under a logit link"""
        return self._table(_rates, ("year", "age", "rate", "lower", "upper"))

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """year, and each index with its band, as k, k_lower, k_upper"""
        return self._table(_indexes, ("year",))

    @cached_property
    def by_cohort(self) -> pd.DataFrame:
        """cohort, gamma, gamma_lower, gamma_upper, for the cohorts that have no estimate"""
        return self._table(_cohorts, ("cohort",))

    def select(
        self, population: str | Iterable[str] | None = None, sex: str | Iterable[str] | None = None
    ) -> "Forecast":
        """The forecasts of the named series."""
        parts = tuple(pick(self.parts, population, sex))
        return replace(self, fit=self.fit.select(population, sex), parts=parts)

    def _table(self, columns_of: Any, empty: Sequence[str]) -> pd.DataFrame:
        z = NormalDist().inv_cdf(0.5 + self.level / 2)
        found = ((part.key, columns_of(part, z)) for part in self if part.status == OK)
        return tidy(((key, columns) for key, columns in found if columns), empty)

    def _title(self) -> str:
        return f"Forecast by {self.fit.model}: {self.horizon} years, {100 * self.level:g}% bands"

    def _preview(self) -> pd.DataFrame:
        return self.summary


def forecast(
    fit: Fit,
    horizon: int = 50,
    level: float = 0.95,
    jump_off: str = "fitted",
    drift_uncertainty: bool = True,
    *,
    lookback: int | None = None,
    period_order: tuple[int, int, int] | None = None,
    cohort_order: tuple[int, int, int] = (1, 1, 0),
    parameter_uncertainty: bool = False,
    seed: int = 0,
    executor: Any = None,
) -> Forecast:
    """Forecast `horizon` years past each series' data, from its "fitted" or "observed" last rates.

    `lookback` estimates the period dynamics from that many last years. `period_order` replaces the
    random walk by an ARIMA for each index. `parameter_uncertainty` draws any parametric trend and
    autoregression from their estimators' distributions, by `seed`. A bootstrapped fit always
    carries its replicates into the bands.
    """
    fit = check_fit(fit)
    horizon, level = checks.whole("horizon", horizon, 1, MAX_HORIZON), checks.level(level)
    assumed = Assumptions(
        checks.choice("jump_off", jump_off, ("fitted", "observed")),
        bool(drift_uncertainty),
        None if lookback is None else checks.whole("lookback", lookback, 3, MAX_YEAR_SPAN),
        None if period_order is None else check_order("period_order", period_order),
        check_order("cohort_order", cohort_order),
    )
    if any(part.status == OK and part.shape is None for part in fit):
        raise DataError(f"A {fit.model} result describes the past, and cannot be forecast.")
    run = partial(
        _forecast_all, horizon, assumed, checks.seed(seed) if parameter_uncertainty else None
    )
    # Short NumPy work gains nothing from threads.
    units = chunks(fit.parts, 16 if executor else len(fit))
    parts = tuple(part for block in run_tasks(run, units, executor) for part in block)
    if fitted := [part for part in parts if part.fit.status == OK]:
        report((part.fit.series.name, part.status, part.notes) for part in fitted)
    return Forecast(fit, parts, horizon, level)


def _forecast_all(
    horizon: int, assumed: Assumptions, seed: int | None, parts: Sequence[SeriesFit]
) -> list[SeriesForecast]:
    forecasts = []
    for part in (own.stand_in or own for own in parts):
        blank = SeriesForecast(part, -(-horizon // part.series.years.step), status=str(part.status))
        try:
            forecasts.append(blank if part.shape is None else _forecast_one(blank, assumed, seed))
        except DataError as error:
            forecasts.append(replace(blank, status=Refusal(error)))
    return forecasts


def _forecast_one(blank: SeriesForecast, assumed: Assumptions, seed: int | None) -> SeriesForecast:
    series, shape, replicates = blank.fit.series, blank.fit.shape, blank.fit.replicates
    assert shape is not None
    drawn = None if replicates is None else replicates.shape
    if drawn is None and seed is not None:
        drawn = shape.members(np.zeros(PARAMETER_DRAWS, int))
        if shape.trend is not None:
            trend = shape.trend.sampled(generator(seed, shape.trend.stream), PARAMETER_DRAWS)
            drawn = replace(drawn, trend=trend)
    rng = None if seed is None else generator(seed, series.name, "dynamics")
    notes: list[str] = []
    if (
        assumed.jump_off == "observed"
        and np.isnan(observed_jump_off(series, shape)[: len(series.ages)]).any()
    ):
        notes.append(FITTED_JUMP_OFF)
    walks = [isinstance(factor.dynamics, RandomWalk) for factor in shape.factors]
    if assumed.period_order is not None and not any(walks):
        notes.append(Caution("period_order has no effect, as this model has no random walk"))
    if seed is not None and all(walks) and replicates is None:
        notes.append(Caution("parameter_uncertainty has no effect on this model; use jm.bootstrap"))
    central = make_outlook(series, shape, assumed)
    if shape.cohort is not None and central.changes_pace():
        notes.append(
            Caution(
                "the forecast's pace of decline is over 1.2 points a year from that of the last 20 "
                "years: the split between period and cohort is unsure, so backtest this model"
            )
        )
    members = None if drawn is None else make_outlook(series, drawn, assumed, rng)
    return replace(blank, central=central, members=members, notes=tuple(notes))


def _rates(part: SeriesForecast, z: float) -> Columns:
    assert part.central is not None
    shape, ages, (mean, sd) = part.central.shape, part.fit.series.ages, part.moments()
    grids = {name: shape.rates(mean + z * sd * side) for name, side in _SIDES.items()}
    if (closure := part.central.extension) is not None:
        past = ((0, 0), (len(shape.years), 0))
        ages = closure.ages
        grids = {
            name: closure.apply(np.pad(x, past, "edge"))[:, -part.steps :]
            for name, x in grids.items()
        }
        # An extrapolated band can turn over, where the oldest ages move against the rest.
        grids |= {
            "lower": np.min(list(grids.values()), 0),
            "upper": np.max(list(grids.values()), 0),
        }
    if shape.link == "logit":
        grids["q"] = grids["rate"] / (1 + grids["rate"] / 2)
    return by_year_and_age(part.years, ages.lower, **grids)


_SIDES = {"rate": 0, "lower": -1, "upper": 1}


def _bands(
    names: list[str], central: Process, spread: Process, start: int, stop: int, z: float
) -> dict:
    mean = central.path(stop)[0, start:]
    within = np.diagonal(spread.covariance(stop)[:, start:], axis1=2, axis2=3).mean(axis=0)
    reach = z * np.sqrt(np.maximum(within + spread.path(stop)[:, start:].var(axis=0), 0))
    return {
        name + suffix: mean[:, at] + side * reach[:, at]
        for at, name in enumerate(names)
        for suffix, side in (("", 0), ("_lower", -1), ("_upper", 1))
    }


def _indexes(part: SeriesForecast, z: float) -> Columns:
    assert part.central is not None
    shape, spread = part.central.shape, (part.members or part.central).period
    ends = len(shape.years), len(part.timeline)
    return {"year": part.years} | _bands(shape.index_names, part.central.period, spread, *ends, z)


def _cohorts(part: SeriesForecast, z: float) -> Columns:
    assert part.central is not None
    shape, central, spread = (
        part.central.shape,
        part.central.cohort,
        (part.members or part.central).cohort,
    )
    if central is None or spread is None:
        return {}
    start, stop = central.history.shape[1], len(part.timeline) + len(shape.ages) - 1
    return {"cohort": shape.birth_years(stop)[start:]} | _bands(
        ["gamma"], central, spread, start, stop, z
    )
