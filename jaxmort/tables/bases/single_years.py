"""From a life table's age groups and periods to q for single ages and calendar years."""

from functools import partial

import numpy as np

from jaxmort.core.life_table_columns import groups_of
from jaxmort.core.table_closure import CLOSING_AGE, kannisto
from jaxmort.core.thin_data import doubt_of_zeros
from jaxmort.data.errors import DataError, listing
from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.kernels.lives.old_age import saturate
from jaxmort.kernels.lives.survival import pass_through_all
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.rate_sources import RateSurface


def table_from(series: Series, surface: RateSurface, years: range | None = None) -> AgeYearTable:
    """The basis of one series, which shows the surface's usual years unless `years` says."""
    if surface.by_cohort:
        raise DataError("these are cohort data, and a basis needs period data")
    timeline, ages = surface.timeline, surface.ages
    if years is None:
        last = int(timeline.position(surface.years[-1]))
        width = timeline.extended(max(last + 1 - len(timeline), 0)).widths[last]
        years = range(int(surface.years[0]), int(surface.years[-1]) + width)
    elif years[0] < timeline.starts[0] or (
        not surface.open_ended and years[-1] >= timeline.starts[-1] + timeline.widths[-1]
    ):
        raise DataError(f"its rates are for {timeline}; choose years within them")
    q_during = partial(_q_during, surface, series.sex)
    q, notes = q_during(years), [note for note in surface.notes if note.warns]
    notes += [surface.notes[-1]] if surface.notes[-1].text else []
    if not ages.is_single or timeline.step > 1:
        notes.append(Note("single ages and years are interpolated"))
    if ages.bounds[-1] < CLOSING_AGE:
        notes.append(Note(f"{ages.label(-1)} is spread to age {CLOSING_AGE} on Kannisto's curve"))
    if (gaps := np.isnan(q).any(axis=0)).any():
        notes.append(
            caution(f"q is NaN where a rate is missing, in {listing(np.array(years)[gaps])}")
        )
    n_steps = int(timeline.position(np.array(years[-1]))) + 1
    single_ages = range(ages.bounds[0], ages.bounds[0] + len(q))
    doubt = None if surface.doubt is None else surface.doubt(n_steps)
    if surface.thin:
        shown = surface.thin[int(timeline.position(np.array(years[0]))) : n_steps]
        doubt = doubt_of_zeros(single_ages, q) or next(filter(None, shown), None)
        if doubt is None and (q == 0).any():
            notes.append(Note("q is 0 at some young or very old ages, where nobody died"))
    return AgeYearTable(
        *series.key,
        ages=single_ages,
        years=years,
        values=q,
        in_any_years=q_during if surface.open_ended else None,
        earliest=timeline.starts[0] if surface.open_ended else None,
        notes=tuple(dict.fromkeys(notes)),
        doubt=doubt,
    )


def _q_during(surface: RateSurface, sex: str, years: range) -> np.ndarray:
    rates, ages = _yearly_rates(surface, years), surface.ages
    with np.errstate(all="ignore"):
        survive = pass_through_all(rates, groups_of(ages, sex, surface.rule))[0][:-1]
    if not ages.is_single:
        survive = _within_groups(ages, rates, survive)
    return 1 - np.vstack([survive, _within_open_group(ages, rates), np.zeros(len(years))])


def _yearly_rates(surface: RateSurface, years: range) -> np.ndarray:
    """Between the middles of longer periods, rates change at a steady pace."""
    timeline = surface.timeline
    steps = timeline.position(np.array(years))
    if timeline.step == 1:
        return surface.rates(steps[-1] + 1)[:, steps]
    if surface.open_ended:
        timeline = timeline.extended(max(steps[-1] + 2 - len(timeline), 0))
    rates = surface.rates(len(timeline))
    place = np.interp(np.array(years) + 0.5, timeline.times * timeline.step, range(len(timeline)))
    before, after = rates[:, np.floor(place).astype(int)], rates[:, np.ceil(place).astype(int)]
    share = place % 1
    steady, straight = before ** (1 - share) * after**share, before + share * (after - before)
    return np.where(steady > 0, steady, straight)


def _within_groups(ages: Ages, rates: np.ndarray, survive: np.ndarray) -> np.ndarray:
    """Each closed group keeps its survival, and its force follows the line to its neighbours."""
    single = np.arange(ages.bounds[0], ages.bounds[-1])
    group = ages.lower.searchsorted(single, "right") - 1
    middle, logs = ages.middle[:-1], np.log(np.fmax(rates[:-1], 1e-6))
    # The line between the two nearest middles, which runs on past the first and the last.
    below = np.clip(middle.searchsorted(single + 0.5) - 1, 0, max(len(middle) - 2, 0))
    above = np.minimum(below + 1, len(middle) - 1)
    share = (single + 0.5 - middle[below]) / np.maximum(middle[above] - middle[below], 1e-9)
    force = np.exp(logs[below] + share[:, None] * (logs[above] - logs[below]))
    totals = np.add.reduceat(force, ages.lower[:-1] - ages.bounds[0])
    return survive[group] ** (force / totals[group])


def _within_open_group(ages: Ages, rates: np.ndarray) -> np.ndarray:
    """Survival up to the closing age: Kannisto's curve, scaled to the group's life expectancy."""
    middle = np.arange(ages.bounds[-1], CLOSING_AGE) + 0.5
    if not len(middle):
        return np.empty((0, rates.shape[1]))
    intercept, slope = kannisto(ages, CLOSING_AGE, first=0).line(rates)
    shape = saturate(intercept + slope * middle[:, None], 1.0)
    # Life expectancy as a sum over whole years, with half a year for the one in which they die.
    wanted = 1 / -np.expm1(-rates[-1]) - 0.5
    force, least = shape * rates[-1] / shape[0], shape * rates[-1] / 4
    for _ in range(12):
        hazard = np.cumsum(force, axis=0)
        alive = np.exp(-hazard)
        # Newton's step for the log of the scale. Near the closing age, it cannot reach far.
        miss = (0.5 + alive.sum(axis=0) - wanted) / np.maximum((hazard * alive).sum(axis=0), 1e-9)
        force = np.maximum(force * np.exp(np.clip(miss, -0.5, 0.5)), least)
        if not (np.abs(miss) > 1e-8).any():  # The next step would be its square.
            break
    return np.exp(-force)
