"""The Poisson method's second stage: each series' own term, with the common rates as an offset."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.model import Job
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.errors import DataError
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.engine.tasks import Executor
from jaxmort.models import lee_carter
from jaxmort.models.li_lee.own_factors import Member
from jaxmort.models.li_lee.references import common_index, identified

# K has no shocks in the years that are added to it, and many of them narrow the bands.
_MOST_ADDED_QUIETLY = 3


class _Offset(NamedTuple):
    """A series on the pool's ages and years, and the common factor's A, B and K there."""

    series: Series
    level: np.ndarray
    loading: np.ndarray
    common_k: np.ndarray

    def job(self) -> Job:
        """The expected deaths take the place of the exposure."""
        rates = np.exp(self.level[:, None] + np.outer(self.loading, self.common_k))
        return Job(replace(self.series, exposure=self.series.exposure * rates))


def fit_deviations(members: Sequence[Member], executor: Executor | None = None) -> list[SeriesFit]:
    """Each series' a, b and k. Their dynamics are still to be given."""
    offsets = [each_series.attempt(member.series, _offset, member) for member in members]
    jobs = [offset.job() for offset in offsets if isinstance(offset, _Offset)]
    terms = iter(lee_carter.estimate(jobs, lee_carter.LeeCarterOptions(), executor))
    return [
        _label(offset, next(terms)) if isinstance(offset, _Offset) else offset for offset in offsets
    ]


def _offset(member: Member) -> _Offset:
    whole, common = member.series, member.common.shape
    if common is None:
        raise DataError(f"the common factor failed: {member.common.status}")
    first_year = int(common.years.first[common.observed][0])
    span = (common.ages.bounds[0], common.ages.bounds[-1]), (first_year, whole.years.starts[-1])
    series = whole.between(*span)
    if series is None:
        raise DataError(
            f"it has none of the reference's ages {common.ages} from {first_year} on; give a "
            "reference that covers it"
        )
    series = each_series.usable(series, counts=True)
    rows = common.ages.lower.searchsorted(series.ages.lower)
    if common.ages.part(rows[0], rows[-1] + 1) != series.ages:
        raise DataError(f"its age groups differ from the reference's ({common.ages}); match them")
    step = common.years.step
    if series.years.step != step or (series.years.starts[0] - first_year) % step:
        raise DataError(f"its periods differ from the reference's ({common.years}); match them")
    series = series.noted(*_notes(whole, series, member.common))
    index = common_index(member.common, series.years)
    return _Offset(series, common.level[0, rows], common.loadings[0, rows, 0], index)


def _notes(whole: Series, series: Series, common: SeriesFit) -> list[Note]:
    shape, notes = common.fitted_shape, []
    if series.ages != whole.ages or series.years != whole.years:
        notes.append(
            caution(
                f"fitted within the reference's ages {shape.ages}, from {shape.years.starts[0]}"
            )
        )
    pool_end = shape.years.starts[shape.last_observed]
    end = int(series.years.first[series.rate_weight.any(axis=0)][-1])
    if end > pool_end:
        text = f"K is extended by its mean drift after {pool_end}"
        is_far = end - pool_end > _MOST_ADDED_QUIETLY * shape.years.step
        notes.append(caution(f"{text}, which narrows the bands") if is_far else Note(text))
    elif end < pool_end:
        notes.append(
            Note(
                f"the reference's years after {end} are used to estimate B, but the forecast of K "
                f"starts from {end}"
            )
        )
    return notes


def _label(offset: _Offset, term: SeriesFit) -> SeriesFit:
    if term.shape is None:
        return replace(term, series=offset.series)
    deviation = identified(term)
    shape = replace(
        deviation,
        level=offset.level + deviation.level,
        loadings=np.column_stack([offset.loading, deviation.loadings[0]])[None],
        index=np.column_stack(
            [np.where(deviation.observed, offset.common_k, np.nan), deviation.index[0]]
        )[None],
        loading_names=("B", "b"),
        rule="constant",
    )
    by_age = {"A": offset.level, "deviation": deviation.level[0]}
    return replace(term, series=offset.series, shape=shape, tables={"by_age": by_age})
