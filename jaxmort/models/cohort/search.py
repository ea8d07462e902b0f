"""Where the age-period-cohort kernel starts from, and which of its descents wins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.shape import Shape
from jaxmort.engine.batching import Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.cohort_models import Effects, fit_effects
from jaxmort.kernels.fitting.renshaw_haberman import fit_on_ridge
from jaxmort.kernels.numerics.iteration import Minimum
from jaxmort.models.cohort.declarations import Design
from jaxmort.models.cohort.options import CohortOptions

# Yearly trends in log rates that are moved from the period index to the cohort effect.
_COHORT_TRENDS = (-0.04, 0.0, 0.04)
_AXES = ("at", "at", "a", ("a", ".a", ".t", "at"), None)
_FIT, _FIT_ON_RIDGE = Batched(fit_effects, _AXES, block=8), Batched(fit_on_ridge, _AXES, block=8)
_FIRST_STEPS, _MORE_STEPS, _WITHIN_REACH = 40, 500, 5.0
_SAME_MAXIMUM = 1e-3


class Descent(NamedTuple):
    """The kernel's first arguments: one series' data, and one place to start from."""

    deaths: np.ndarray
    exposure: np.ndarray
    cohort_loading: np.ndarray | None
    start: Effects


class End(NamedTuple):
    """Where a descent stopped. `value` is half the deviance."""

    effects: Effects
    value: float
    converged: bool
    steps: int


def best_ends(
    batch: Sequence[list[Descent]], options: CohortOptions, executor: Executor | None
) -> list[End]:
    """For each series' descents, the best maximum; failing any, the one that got furthest.

    Renshaw and Haberman's model has a kernel of its own. That is built about the ridge, and may
    miss a maximum far from it, so the general kernel also runs unless all its descents agree.
    """
    found: list[list[End]] = [[] for _ in batch]
    everything = [descent for descents in batch for descent in descents]
    if all(_has_straight_ridge(descent, options) for descent in everything):
        items = [(*descent, _FIRST_STEPS) for descent in everything]
        ends = iter(_ends(_FIT_ON_RIDGE(items, executor, link=options.link)))
        found = [[next(ends) for _ in descents] for descents in batch]
    unsettled = [[] if _agree(ends) else starts for starts, ends in zip(batch, found, strict=True)]
    return _search(unsettled, found, options, executor)


def _agree(ends: list[End]) -> bool:
    values = [end.value for end in ends if end.converged]
    return 0 < len(values) == len(ends) and np.ptp(values) < _SAME_MAXIMUM


def _search(
    batch: list[list[Descent]],
    found: list[list[End]],
    options: CohortOptions,
    executor: Executor | None,
) -> list[End]:
    """All descents get a few steps. One that is by then well behind a finished one, or one that was
    `found` before, is crawling along a ridge, and is given up.
    """
    everything = [descent for descents in batch for descent in descents]
    first_ends = iter(_descend(everything, _FIRST_STEPS, options, executor))
    ends = [[next(first_ends) for _ in descents] for descents in batch]
    resumed: dict[tuple[int, int], Descent] = {}
    for series, rivals in enumerate(ends):
        to_beat = min(
            (end.value for end in rivals + found[series] if end.converged), default=np.inf
        )
        for start, end in enumerate(rivals):
            if not end.converged and end.value < to_beat + _WITHIN_REACH:
                resumed[series, start] = batch[series][start]._replace(start=end.effects)
    last_ends = _descend(list(resumed.values()), _MORE_STEPS, options, executor)
    for (series, start), end in zip(resumed, last_ends, strict=True):
        ends[series][start] = end._replace(steps=end.steps + _FIRST_STEPS)
    return [min(new + old, key=_rank) for new, old in zip(ends, found, strict=True)]


def _rank(end: End) -> tuple[bool, float]:
    return not end.converged, np.inf if np.isnan(end.value) else end.value


def _descend(
    descents: list[Descent], max_steps: int, options: CohortOptions, executor: Executor | None
) -> list[End]:
    minima = _FIT(
        [(*descent, max_steps) for descent in descents],
        executor,
        link=options.link,
        static_age=options.static_age,
        free=options.free,
        cohort_trend=options.cohort_trend,
    )
    return _ends(minima)


def _ends(minima: list[Minimum[Effects]]) -> list[End]:
    return [End(end.params, float(end.value), not end.status, int(end.steps)) for end in minima]


def _has_straight_ridge(descent: Descent, options: CohortOptions) -> bool:
    """Whether the model is Renshaw and Haberman's, with its cohort trend left free."""
    loading = descent.cohort_loading
    has_one_term = options.free == (0,) and len(descent.start.b) == 1
    is_level = loading is not None and loading[0] != 0 and not np.ptp(loading)
    return has_one_term and is_level and options.static_age and options.cohort_trend


def cold_starts(
    deaths: np.ndarray, exposure: np.ndarray, design: Design, options: CohortOptions
) -> list[Effects]:
    """One start for a linear model, whose likelihood has one maximum; several otherwise.

    With a free b and a cohort effect, a linear trend can pass between period and cohort at almost
    no cost (Hunt and Villegas 2015). The maximum may lie on either side of that ridge.
    """
    # Each cell borrows 0.3 deaths at its age's mean rate, so that none is zero.
    exposure_per_death = exposure.sum(1) / (deaths.sum(1) + 0.1)
    rate = (deaths + 0.3) / (exposure + 0.3 * exposure_per_death[:, None] + 1e-9)
    predictor = np.log(rate if options.link == "log" else rate / np.maximum(1 - rate, 0.01))
    on_ridge = design.free and design.cohort is not None and options.cohort_trend
    trends = _COHORT_TRENDS if on_ridge else (0.0,)
    return [_least_squares(predictor, deaths, exposure > 0, design, trend) for trend in trends]


def _least_squares(
    predictor: np.ndarray, deaths: np.ndarray, exposed: np.ndarray, design: Design, trend: float
) -> Effects:
    """Take out the cohort trend, then a, then the fixed terms, then the free ones."""
    n_ages, n_years = predictor.shape
    a, g, left = np.zeros(n_ages), np.zeros((n_ages, n_years)), predictor
    if trend and design.cohort is not None:
        born = np.arange(n_years) - np.arange(n_ages)[:, None]
        g = trend * (born - born.mean()) / np.abs(design.cohort).max()
        left = left - design.cohort[:, None] * g
    if design.static_age:
        a = (left * exposed).sum(1) / np.maximum(exposed.sum(1), 1)
        left = (left - a[:, None]) * exposed
    b, k = design.period.copy(), np.zeros((len(design.period), n_years))
    fixed, free = design.fixed, list(design.free)
    if fixed:
        weighted = b[fixed] * (deaths.sum(1) + 1)
        k[fixed] = np.linalg.solve(weighted @ b[fixed].T, weighted @ left)
    if free:
        vectors, sizes, indexes = np.linalg.svd(left - b.T @ k, full_matrices=False)
        b[free], k[free] = vectors.T[: len(free)], (sizes[:, None] * indexes)[: len(free)]
    return Effects._make([a, b, k, g])


def warm_start(shape: Shape) -> Effects:
    """A fit's own estimates."""
    cell = shape.cohort_position(len(shape.years))
    g = np.zeros(cell.shape) if shape.cohort is None else np.nan_to_num(shape.cohort[0])[cell]
    return Effects._make([shape.level[0], shape.loadings[0].T, np.nan_to_num(shape.index[0].T), g])
