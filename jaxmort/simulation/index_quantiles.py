"""Summarise a measure that only rises, or only falls, with a model's one index.

Its order statistics are then those of the index, which all the rows of a year share.
"""

from functools import partial

import numpy as np

from jaxmort.core.levels import Shares
from jaxmort.engine.compiler import call
from jaxmort.engine.tasks import cores, in_worker, run_tasks
from jaxmort.kernels.paths.interpolation import at_index, interpolate_paths
from jaxmort.simulation.path_values import CPU_BLOCK, Prepared
from jaxmort.simulation.quantiles import Ordered, order
from jaxmort.simulation.sampling import Sampling

_ACROSS = np.linspace(0, 1, 33)


def by_index(prepared: Prepared, sampling: Sampling) -> np.ndarray | None:
    """(mean, sd, three quantiles) for each row; None if any row needs its values themselves."""
    job, inputs, fitted = prepared
    if fitted is None or np.isnan(fitted.series).any():
        return None
    count, shares, *_ = sampling
    steps, of_row = np.unique(fitted.step, return_inverse=True)
    # Sums are taken about the central forecast, so that no digits cancel.
    central = job.future.period.path(inputs.window.stop)[0, inputs.window.start :]
    with np.errstate(all="ignore"):
        reference = at_index(fitted, central[fitted.step])[:, 0]
    drawn = np.empty((len(steps), count))
    is_run = steps[-1] - steps[0] < len(steps)
    wanted = slice(steps[0], steps[-1] + 1) if is_run else steps

    def draw(start: int) -> np.ndarray:
        paths = np.arange(start, start + CPU_BLOCK)
        block = call(interpolate_paths, inputs.surface.period, fitted, paths, count, reference)
        drawn[:, start : start + CPU_BLOCK] = np.asarray(block.drawn)[wanted, : count - start]
        return np.asarray(block.sums)

    total, squares = np.sum(list(run_tasks(draw, range(0, count, CPU_BLOCK))), axis=0)
    if not np.isfinite(squares).all():
        return None
    pieces = np.array_split(drawn, 1 if in_worker() else min(cores(), len(drawn)))
    points = np.vstack(list(run_tasks(partial(_points, shares), pieces)))
    below, above, across = np.split(at_index(fitted, points[of_row]), [3, 6], axis=1)
    changes = np.diff(across, axis=1)
    rises, falls = (changes >= 0).all(axis=1), (changes <= 0).all(axis=1)
    if not (rises | falls).all():
        return None
    # The shares are symmetric, so a falling measure has the same quantiles in reverse.
    quantiles = np.sort(Ordered(below, above).quantiles(count, shares), axis=1)
    sd = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
    return np.column_stack([reference + total / count, sd, quantiles])[: job.n_rows]


def _points(shares: Shares, index: np.ndarray) -> np.ndarray:
    """For each step: the order statistics, and then points across all that was drawn."""
    below, above = order(index, shares)
    n_outer = int(shares[0] * index.shape[1]) + 3  # They now hold the least and the greatest.
    least, most = index[:, :n_outer].min(axis=1), index[:, -n_outer:].max(axis=1)
    return np.hstack([below, above, least[:, None] + (most - least)[:, None] * _ACROSS])
