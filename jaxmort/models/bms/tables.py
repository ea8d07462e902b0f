"""The paper's rescaled terms, and the age pattern of decline in parts of the period."""

import numpy as np

from jaxmort.core.fitting.model import Job
from jaxmort.core.options import OptionRecord
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Shape, numbered
from jaxmort.data.errors import DataError
from jaxmort.data.tidy_tables import Columns
from jaxmort.models.bms.adjusted_terms import ADJUSTED_TERMS
from jaxmort.models.bms.options import BmsOptions


def _scales(shape: Shape) -> np.ndarray:
    """The mean yearly change of the first k, and the mean absolute change of the others."""
    changes = np.diff(shape.index[0, shape.observed], axis=0)
    span = np.ptp(shape.years.times[shape.observed]) * shape.years.step
    return np.append(changes[:, 0].sum(), np.abs(changes[:, 1:]).sum(axis=0)) / span


def _rescaled_loadings(fit: SeriesFit, _: OptionRecord) -> Columns:
    shape = fit.fitted_shape
    scaled = (shape.loadings[0] * _scales(shape)).T
    return dict(zip(numbered("B", len(scaled)), scaled, strict=True))


def _rescaled_indexes(fit: SeriesFit, _: OptionRecord) -> Columns:
    shape = fit.fitted_shape
    index, times = shape.index[0, shape.observed], shape.years.times[shape.observed]
    scales = _scales(shape)
    scaled = dict(zip(numbered("K", len(scales)), (index / scales).T, strict=True))
    line = index[:, 0].mean() + scales[0] * shape.years.step * (times - times.mean())
    return {**scaled, "k_linear": line}


def _subperiods(whole_fit: SeriesFit, record: OptionRecord) -> Columns:
    spans, years = BmsOptions.from_record(record).subperiods, whole_fit.series.years.first
    if isinstance(spans, int):
        pieces = np.array_split(years, max(1, min(spans, len(years) // 3)))
        spans = [(piece[0], piece[-1]) for piece in pieces]
    windows = [whole_fit.series.between(years=span) for span in spans]
    jobs = [Job(window) for window in windows if window is not None]
    fits = ADJUSTED_TERMS.run(jobs, BmsOptions(terms=1))
    if len(fits) < len(spans) or not all(fit.ok for fit in fits):
        raise DataError(
            f"{whole_fit.series.name}: each subperiod needs three years of data within the chosen "
            f"period, {whole_fit.series.years}."
        )
    tables = [_subperiod(fit.fitted_shape) for fit in fits]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _subperiod(shape: Shape) -> dict[str, np.ndarray]:
    b = shape.loadings[0, :, 0]
    return {
        "first_year": np.full(len(b), shape.years.first[0]),
        "last_year": np.full(len(b), shape.years.first[-1]),
        "age": shape.ages.lower,
        "b": b,
        "B": b * _scales(shape)[0],
    }


TABLES = {"by_age": _rescaled_loadings, "by_year": _rescaled_indexes, "subperiods": _subperiods}
