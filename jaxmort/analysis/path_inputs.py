"""Turn an outlook and some rows into the arrays that the Monte Carlo kernels take."""

from typing import NamedTuple

import numpy as np

from jaxmort.analysis.lexis_rows import LexisRows
from jaxmort.analysis.outlook import Outlook
from jaxmort.data.grids import Ages
from jaxmort.engine.streams import stream
from jaxmort.kernels.paths import Rows, States, Surface, Tail
from jaxmort.models.closing import Closure
from jaxmort.models.process import Process
from jaxmort.models.shape import SATURATION


class Measure(NamedTuple):
    """What is measured. Payments run over years [begin, end); `to_age` ends a survival instead."""

    name: str
    discount: float = 1.0
    begin: float = 0.0
    end: float = np.inf
    to_age: int | None = None


def table_of(outlook: Outlook, measure: Measure) -> tuple[Closure | None, Ages]:
    """The closure and the ages that a measure reads. Rates need no default closure."""
    closure = outlook.extension if measure.name == "rates" else outlook.closure
    return closure, outlook.shape.ages if closure is None else closure.ages


def _round_up(size: int) -> int:
    return size if size == 1 else -(-size // 8) * 8


def _states(process: Process, start: int, stop: int, seed: int) -> tuple[States, int]:
    """The process over a window that covers [start, stop), and where that window starts."""
    history = process.history
    start = min(start, history.shape[1])
    known = np.zeros((len(history), _round_up(stop - start), process.outputs))
    past = history[:, start : start + known.shape[1]]
    known[:, : past.shape[1]] = past
    streams = (
        np.array([stream(seed, name) for name in names], np.uint64)
        for names in (process.root_names, process.noise_names)
    )
    matrices = process.mean, process.root, process.transition, process.noise
    return States(known, *matrices, *streams, history.shape[1] - start), start  # type: ignore[call-arg]


def path_inputs(
    outlook: Outlook, rows: LexisRows, measure: Measure, seed: int
) -> tuple[Surface, Rows, int]:
    """The surface with its axis of members, the rows, and the step at which the arrays start."""
    shape = outlook.shape
    closure, ages = table_of(outlook, measure)
    period, start = _states(outlook.period, int(rows.step.min()), int(rows.step.max()) + 1, seed)
    stop = start + period.known.shape[1]
    offset = shape.offset(stop)[..., start:]
    offset = offset + outlook.jump(stop)[..., start:] if outlook.shift.any() else offset
    loadings, cohort_loading, link = shape.loadings, shape.cohort_loading, SATURATION[shape.link]
    saturation = None if link is None else np.full(len(ages), link)
    tail, youngest = None, int(rows.start.min())
    if closure is not None:
        own, extra = closure.first, len(ages) - closure.first
        base = np.broadcast_to(
            closure.base_at(np.arange(start, stop)), (len(shape), extra, stop - start)
        )
        offset = np.concatenate([offset[:, :own], base], axis=1)
        loadings = np.pad(loadings[:, :own], ((0, 0), (0, extra), (0, 0)))
        cohort_loading = (
            None if cohort_loading is None else np.pad(cohort_loading[:own], (0, extra))
        )
        saturation = np.repeat([link or 0.0, closure.saturation], [own, extra])
        basis, needed = np.pad(closure.basis, ((own, 0), (0, 0))), rows.step[:, own:] - start
        line = closure.fitted, ages.middle[closure.fitted], closure.saturation
        tail = Tail(basis, *line, int(needed.min()), int(needed.max()) + 1)
        youngest = min(youngest, int(closure.fitted[0]))
    surface = Surface(offset, loadings, period, saturation, tail=tail)
    if outlook.cohort is not None:
        oldest = len(shape.ages) - 1
        cohort, first = _states(outlook.cohort, start, stop + oldest - max(youngest - 2, 0), seed)
        surface = surface._replace(
            cohort_loading=cohort_loading, cohort=cohort, cohort_shift=start + oldest - first
        )
    count = len(rows.year)
    fill = np.minimum(np.arange(_round_up(count)), count - 1)
    end = np.full(count, measure.end) if measure.to_age is None else 1.0 * measure.to_age - rows.age
    walks = Rows(
        rows.start[fill], rows.step[fill] - start, count, 1.0 * ages.lower,
        measure.discount, measure.begin, end[fill],
    )  # fmt: skip
    return surface, walks, start


def of_members(surface: Surface, members: int | np.ndarray) -> Surface:
    """One member's arrays, or several members' stacked."""

    def states(own: States) -> States:
        return States._make([*(array[members] for array in own[:5]), *own[5:]])

    return surface._replace(
        offset=surface.offset[members],
        loadings=surface.loadings[members],
        period=states(surface.period),
        cohort=surface.cohort and states(surface.cohort),
    )
