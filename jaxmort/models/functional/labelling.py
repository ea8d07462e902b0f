"""From curves to a factor with its processes, and from factors to a series' fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from jaxmort.core.dynamics import History, NoisyAutoregression
from jaxmort.core.dynamics.noisy_autoregression import choose_processes
from jaxmort.core.fitting.each_series import gap_note
from jaxmort.core.levels import Z95
from jaxmort.core.options import OptionRecord
from jaxmort.core.results.series_fit import SeriesFit, StoredTable
from jaxmort.core.shape import Factor, Shape, numbered
from jaxmort.data.errors import listing
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Columns
from jaxmort.models.functional.components import Components, Earlier, components
from jaxmort.models.functional.curves import Curves
from jaxmort.models.functional.options import FunctionalOptions


class Decomposed(NamedTuple):
    """Some curves' components, and the process of each one's scores."""

    components: Components
    dynamics: NoisyAutoregression


class Named(NamedTuple):
    """Components as a part of one series' model: the letters of their scores and loadings."""

    decomposed: Decomposed
    score: str
    loading: str
    stream: str | None = None


def _history(series: Series, scores: np.ndarray) -> History:
    return History(scores[None], series.years.extended(1).times, weight=series.year_weight)


def decomposed(
    curves: Curves,
    options: FunctionalOptions,
    kind: Literal["trending", "stationary"],
    start: SeriesFit | None = None,
) -> Decomposed:
    """A refit keeps the processes of its `start`, in which stationary indexes come last."""
    series, earlier, dynamics = curves.series, None, None
    if start is not None:
        shape = start.fitted_shape
        factor, columns = list(shape.factor_columns())[0 if kind == "trending" else -1]
        assert isinstance(factor.dynamics, NoisyAutoregression)
        dynamics = factor.dynamics
        earlier = Earlier(shape.loadings[0, :, columns], dynamics.outliers)
    found = components(curves.logs, series.year_weight, curves.n_sparse, options, earlier)
    return Decomposed(
        found, dynamics or choose_processes(_history(series, found.scores), kind, found.outliers)
    )


def series_fit(curves: Curves, parts: Sequence[Named], explained: Sequence[str]) -> SeriesFit:
    """The sum of the parts. `explained` names the summary's column for each."""
    series, found = curves.series, [part.decomposed.components for part in parts]
    terms = found[0].scores.shape[1]
    factors = tuple(
        Factor(numbered(part.score, terms), part.decomposed.dynamics, part.stream) for part in parts
    )
    shape = replace(
        Shape.of_terms(
            series,
            np.sum([one.mean for one in found], axis=0),
            np.hstack([one.loadings for one in found]).T,
            np.hstack([one.scores for one in found]).T,
            factors,
        ),
        loading_names=tuple(name for part in parts for name in numbered(part.loading, terms)),
        misfit=np.linalg.norm([one.misfit for one in found], axis=0),
    )
    notes = [*curves.notes, *gap_note(series, shape.observed)]
    if outliers := sorted({position for one in found for position in one.outliers}):
        years = listing(series.years.first[outliers], 12)
        notes.append(Note(f"outliers, which the forecast passes over: {years}"))
    n_ages, n_years = len(series.ages), int(shape.observed.sum())
    stats = {
        "n_params": n_ages + len(parts) * terms * (n_ages + n_years - terms - 1),
        **{name: float(one.explained.sum()) for name, one in zip(explained, found, strict=True)},
    }
    tables = {"terms": _terms_table(parts, shape)}
    return SeriesFit(series, shape, notes=tuple(notes), stats=stats, tables=tables)


def _terms_table(parts: Sequence[Named], shape: Shape) -> StoredTable:
    rows = []
    for found, dynamics in (part.decomposed for part in parts):
        sd, lasting = dynamics.innovations()
        process = np.array(dynamics.descriptions(), dtype=object)
        ar = np.where(dynamics.ar < 1, dynamics.ar, 0)
        rows.append((found.explained, process, ar, (lasting - 1) * dynamics.ar + 0.0, sd))
    columns = map(np.concatenate, zip(*rows, strict=True))
    named = zip(("explained", "process", "ar", "ma", "volatility"), columns, strict=True)
    return {"name": np.array(shape.index_names, dtype=object), **dict(named)}


def drifts_table(fit: SeriesFit, _: OptionRecord) -> Columns:
    """The drift of each index that has one."""
    factor, columns = next(fit.fitted_shape.factor_columns())
    assert isinstance(factor.dynamics, NoisyAutoregression)
    chosen = np.flatnonzero(factor.dynamics.has_drift)
    drifts, errors = factor.dynamics.drifts(
        _history(fit.series, fit.fitted_shape.index[0, :, columns])
    )
    drift, se = drifts[0, chosen], errors[chosen]
    names = np.array([f"drift_{factor.names[term]}" for term in chosen], dtype=object)
    return {
        "name": names,
        "estimate": drift,
        "se": se,
        "lower": drift - Z95 * se,
        "upper": drift + Z95 * se,
    }
