"""Turn a stochastic future and some rows into the arrays that the Monte Carlo kernels take."""

from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics.process import Process
from jaxmort.core.life_table_columns import groups_of
from jaxmort.core.shape import SATURATION
from jaxmort.core.table_closure import Closure
from jaxmort.data.grids import Ages
from jaxmort.data.rounding import round_up
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.streams import stream
from jaxmort.forecasting.stochastic_future import StochasticFuture
from jaxmort.kernels.paths.measures import AgeNoise, Rows, States, Surface, Tail
from jaxmort.life_table_rules import Intervals
from jaxmort.simulation.measures import Measure
from jaxmort.tables.lexis_rows import LexisRows


class PathJob(NamedTuple):
    """Some rows of one series, and all that fixes their draws."""

    key: Key
    future: StochasticFuture
    rows: LexisRows
    measure: Measure
    rule: str
    seed: int

    @property
    def n_rows(self) -> int:
        """How many rows there are."""
        return len(self.rows.year)


class PathInputs(NamedTuple):
    """The kernels' arguments. The surface has an axis of members, and covers the steps `window`."""

    surface: Surface
    rows: Rows
    groups: Intervals
    window: range


def closure_for(future: StochasticFuture, measure: Measure) -> Closure | None:
    """The closure of the table that a measure reads. Rates need no default one."""
    return future.replaced_ages if measure.name == "rates" else future.closure


def path_inputs(job: PathJob) -> PathInputs:
    """The arrays cover only the steps and cohorts that the rows meet."""
    future, rows, shape = job.future, job.rows, job.future.shape
    closure = closure_for(future, job.measure)
    ages = shape.ages if closure is None else closure.ages
    window = _window(future.period, int(rows.step.min()), int(rows.step.max()) + 1)
    offset = shape.offset(window.stop)[..., window.start :]
    if future.jump_off is not None:
        ahead = future.ahead(window.stop)[window.start :]
        shift = future.jump_off.shift + future.jump_off.noise_mean
        offset = offset + shift[..., None] * ahead
    if future.steering is not None:
        offset = offset + future.steering.shift[:, window.start : window.stop]
    link = SATURATION[shape.link]
    surface = Surface(
        offset,
        shape.loadings,
        period=_states(future.period, window, job.seed),
        saturation=None if link is None else np.full(len(ages), link),
    )
    if future.cohort is not None:
        youngest = int(rows.start.min())
        if closure is not None:
            youngest = min(youngest, int(closure.fitted[0]))
        # Cohort 0 is at the oldest age in step 0. Greville's rule reads two groups further down.
        oldest = len(shape.ages) - 1
        cohorts = _window(future.cohort, window.start, window.stop + oldest - max(youngest - 2, 0))
        surface = surface._replace(
            cohort_loading=shape.cohort_loading,
            cohort=_states(future.cohort, cohorts, job.seed),
            cohort_shift=window.start + oldest - cohorts.start,
        )
    if closure is not None:
        surface = _closed(surface, closure, link or 0.0, rows, window)
    surface = surface._replace(age_noise=_age_noise(job, closure, ages, window))
    _, sex = job.key
    return PathInputs(
        surface, _kernel_rows(job, ages, window), groups_of(ages, sex, job.rule), window
    )


def _age_noise(job: PathJob, closure: Closure | None, ages: Ages, window: range) -> AgeNoise | None:
    """That of an observed jump-off; and for single rates, their scatter about the indexes."""
    future = job.future
    variance = np.zeros((len(future.shape.ages), window.stop))
    if future.jump_off is not None:
        variance += np.outer(future.jump_off.sd**2, future.ahead(window.stop))
    if job.measure.name == "rates" and (scatter := future.shape.scatter(window.stop)) is not None:
        variance += scatter**2
    if not variance.any():
        return None
    sd = np.sqrt(variance[: None if closure is None else closure.first, window.start :])
    streams = [stream(job.seed, *job.key, "age", age) for age in ages.bounds]
    return AgeNoise(np.pad(sd, ((0, len(ages) - len(sd)), (0, 0))), np.array(streams, np.uint64))


def _compiled_size(size: int) -> int:
    """Few sizes mean few compilations."""
    return size if size == 1 else round_up(size, 8)


def _window(process: Process, start: int, stop: int) -> range:
    """Steps that cover [start, stop), and start no later than the first that is drawn."""
    start = min(start, process.history.shape[1])
    return range(start, start + _compiled_size(stop - start))


def _states(process: Process, window: range, seed: int) -> States:
    n_members, n_known, n_outputs = process.history.shape
    past = process.history[:, window.start : window.stop]
    known = np.zeros((n_members, len(window), n_outputs))
    known[:, : past.shape[1]] = past
    return States(
        known,
        process.mean,
        process.root,
        process.transition,
        process.noise,
        root_streams=np.array([stream(seed, name) for name in process.root_names], np.uint64),
        noise_streams=np.array([stream(seed, name) for name in process.noise_names], np.uint64),
        first=n_known - window.start,
        first_draw=process.first_draw,
    )


def _closed(
    surface: Surface, closure: Closure, link: float, rows: LexisRows, window: range
) -> Surface:
    """The surface with the closure's ages, which no index loads on, above its own."""
    n_kept, n_added = closure.first, len(closure.ages) - closure.first
    base = closure.base_at(np.arange(window.start, window.stop))
    base = np.broadcast_to(base, (len(surface.offset), n_added, len(window)))
    cohort_loading = surface.cohort_loading
    if cohort_loading is not None:
        cohort_loading = np.pad(cohort_loading[:n_kept], (0, n_added))
    steps_read = rows.step[:, n_kept:] - window.start
    return surface._replace(
        offset=np.concatenate([surface.offset[:, :n_kept], base], axis=1),
        loadings=np.pad(surface.loadings[:, :n_kept], ((0, 0), (0, n_added), (0, 0))),
        cohort_loading=cohort_loading,
        saturation=np.repeat([link, closure.saturation], [n_kept, n_added]),
        tail=Tail(
            basis=np.pad(closure.basis, ((n_kept, 0), (0, 0))),
            fitted=closure.fitted,
            ages=closure.ages.middle[closure.fitted],
            saturation=closure.saturation,
            start=int(steps_read.min()),
            stop=int(steps_read.max()) + 1,
        ),
    )


def _kernel_rows(job: PathJob, ages: Ages, window: range) -> Rows:
    """The rows, with the last repeated up to the size that is compiled."""
    rows, measure = job.rows, job.measure
    padded = np.minimum(np.arange(_compiled_size(job.n_rows)), job.n_rows - 1)
    end = np.full(job.n_rows, measure.end)
    if measure.to_age is not None:
        end = float(measure.to_age) - rows.age
    return Rows(
        start=rows.start[padded],
        step=rows.step[padded] - window.start,
        n_rows=job.n_rows,
        lower=ages.lower.astype(float),
        discount=measure.discount,
        begin=measure.begin,
        end=end[padded],
        by_year=measure.by_year,
    )


def of_members(surface: Surface, members: int | np.ndarray) -> Surface:
    """One member's arrays, or several members' stacked."""
    return surface._replace(
        offset=surface.offset[members],
        loadings=surface.loadings[members],
        period=_states_of_members(surface.period, members),
        cohort=surface.cohort and _states_of_members(surface.cohort, members),
    )


def _states_of_members(states: States, members: int | np.ndarray) -> States:
    return states._replace(
        known=states.known[members],
        mean=states.mean[members],
        root=states.root[members],
        transition=states.transition[members],
        noise=states.noise[members],
    )
