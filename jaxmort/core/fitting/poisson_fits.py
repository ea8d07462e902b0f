"""Run the Poisson Lee-Carter kernel over a batch, in the layout that suits the device."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.bilinear_terms import BilinearTerms
from jaxmort.engine.batching import Batched
from jaxmort.engine.compiler import call
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.engine.year_blocks import BLOCK_YEARS, POOL_BLOCKS, pack, share_out
from jaxmort.kernels.fitting.bilinear import Terms
from jaxmort.kernels.fitting.poisson import lee_carter_in_blocks, scored_lee_carter
from jaxmort.kernels.numerics.iteration import Status

_PADDED = Batched(scored_lee_carter, ("at", "at", ("a", ".a", ".t"), None))
_LEAST_SUPPORT, _SAFE_SUPPORT = 2, 8


class Problem(NamedTuple):
    """One series' counts as (age, year). In one batch, all or none have a `start`."""

    deaths: np.ndarray
    exposure: np.ndarray
    start: Terms | None


class Maximum(NamedTuple):
    """The estimates, and the sums of D log m - E m and of |D - E m|."""

    terms: BilinearTerms
    sums: list[float]


def maximise(problems: Sequence[Problem], n_terms: int, executor: Executor | None) -> list[Maximum]:
    """A maximum for each problem."""
    maxima = _run(problems, n_terms, _LEAST_SUPPORT, executor)
    # A few deaths in extreme years can send one age's b to infinity.
    stuck = [position for position, found in enumerate(maxima) if found.terms.status]
    retries = _run([problems[position] for position in stuck], n_terms, _SAFE_SUPPORT, executor)
    for position, retry in zip(stuck, retries, strict=True):
        if (retry.terms.support > 0).sum() > n_terms:
            maxima[position] = retry
    return maxima


def _run(
    problems: Sequence[Problem], n_terms: int, least_support: int, executor: Executor | None
) -> list[Maximum]:
    if not problems:
        return []
    shapes = [problem.deaths.shape for problem in problems]
    if n_terms > 1 or SETTINGS.get().whole_batch:
        outputs = _PADDED(
            [(*problem, least_support) for problem in problems], executor, terms=n_terms
        )
        return [
            Maximum(BilinearTerms.from_kernel(output.fit, shape), output.sums.tolist())
            for output, shape in zip(outputs, shapes, strict=True)
        ]
    pools = share_out(shapes)
    units = [[problems[position] for position in pool] for pool in pools]
    found = run_tasks(partial(_run_pool, least_support), units, executor, "Fitting")
    maxima: dict[int, Maximum] = {}
    for pool, in_pool in zip(pools, found, strict=True):
        maxima.update(zip(pool, in_pool, strict=True))
    return [maxima[position] for position in range(len(problems))]


def _run_pool(least_support: int, problems: list[Problem]) -> list[Maximum]:
    pool = pack([(problem.deaths, problem.exposure) for problem in problems])
    starts = _stacked_starts(problems, pool.grids[0].shape[2])
    output = call(
        lee_carter_in_blocks, *pool.grids, pool.ends, len(problems), starts, least_support
    )
    a, b, k, support, status, steps = map(np.asarray, output.fit)
    maxima = []
    scalars = zip(problems, status.tolist(), steps.tolist(), output.sums.tolist(), strict=False)
    for row, (problem, code, n_steps, sums) in enumerate(scalars):
        n_ages, n_years = problem.deaths.shape
        estimates = a[row, :n_ages], b[row, :, :n_ages], k[row, :, :n_years].copy()
        terms = BilinearTerms(*estimates, support[row, :n_ages], Status(code), n_steps)
        maxima.append(Maximum(terms, sums))
    return maxima


def _stacked_starts(problems: list[Problem], n_ages: int) -> Terms | None:
    starts = [problem.start for problem in problems if problem.start is not None]
    if not starts:
        return None
    a, b = np.zeros((POOL_BLOCKS, n_ages)), np.zeros((POOL_BLOCKS, 1, n_ages))
    k = np.zeros((POOL_BLOCKS, 1, POOL_BLOCKS * BLOCK_YEARS))
    for row, start in enumerate(starts):
        for stack, values in zip((a, b, k), start, strict=True):
            stack[row, ..., : values.shape[-1]] = values
    return Terms._make([a, b, k])
