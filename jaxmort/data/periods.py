"""Sum a series' years into longer periods."""

from dataclasses import replace

import numpy as np

from jaxmort.data.errors import DataError, listing
from jaxmort.data.grids import Years
from jaxmort.data.notes import Note
from jaxmort.data.series import Series


def pool_years(series: Series, width: int, start: int | None, rolling: bool) -> Series:
    """Each cell sums the years that have it. It is missing if none has."""
    years, step = series.years, series.years.step
    if series.deaths is None or series.exposure is None or series.given_rate is not None:
        raise DataError(f"{series.name}: years can be pooled only from deaths and exposures.")
    splits_a_period = start is not None and (years.starts[-1] - start) % step
    if width % step or max(years.widths) > step or splits_a_period:
        raise DataError(
            f"{series.name} has the periods {years}, which do not add up to periods of {width} "
            "years. Pool single years, or whole periods."
        )
    end = years.starts[-1] + years.widths[-1]
    if rolling:
        firsts = np.flatnonzero(years.first + width <= end)
        stops = years.first.searchsorted(years.first[firsts] + width)
        if not len(firsts):
            raise DataError(
                f"{series.name} has only the years {years}, too few for a period of {width} years. "
                "Pool fewer years."
            )
    else:
        period = (years.first - (years.starts[-1] + step if start is None else start)) // width
        firsts = np.flatnonzero(np.diff(period, prepend=period[0] - 1))
        stops = np.append(firsts[1:], len(years))
    positions = np.arange(len(years))[:, None]
    is_in = ((positions >= firsts) & (positions < stops)).astype(float)
    is_known = ~np.isnan(series.deaths + series.exposure)
    if series.weight is not None:
        is_known &= series.weight > 0
    n_known = is_known @ is_in
    deaths, exposure = (np.where(n_known > 0, grid @ is_in, np.nan) for grid in series.counts)
    widths = (years.widths @ is_in).astype(int)
    pooled = Years(tuple(years.first[firsts].tolist()), tuple(widths.tolist()))
    notes = []
    if (is_short := widths < width).any():
        notes.append(
            Note(f"the period from {listing(pooled.first[is_short])} has under {width} years")
        )
    if (is_partial := ((n_known > 0) & (n_known < stops - firsts)).any(axis=0)).any():
        notes.append(
            Note(
                f"in the period from {listing(pooled.first[is_partial])}, some ages lack data for "
                "some of the years"
            )
        )
    return replace(series, years=pooled, deaths=deaths, exposure=exposure, weight=None).noted(
        *notes
    )
