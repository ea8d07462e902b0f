"""Under one index, a period measure is a smooth function of it: plan and fit that function."""

import jax
import numpy as np

from jaxmort.engine.compiler import call
from jaxmort.kernels.lives.old_age import closing_line, saturate
from jaxmort.kernels.lives.survival import expectancy_on_host
from jaxmort.kernels.paths.interpolation import (
    NODES,
    FirstGroup,
    Plan,
    Polynomials,
    measure_nodes,
    powers_through,
)
from jaxmort.simulation.path_inputs import PathInputs, PathJob

# In standard deviations of the index. Paths beyond the reach are computed exactly.
_REACH, _SHORT_REACH = 6.5, 4.5
# A fit this close shows that the first age group has no kink within reach.
_TOLERANCE_FOR_KINKS = 1e-9


def fit_polynomials(job: PathJob, inputs: PathInputs) -> Polynomials | None:
    """A row whose polynomial is not accurate enough gets NaN, and is then computed exactly."""
    plan = plan_for(job, inputs)
    if plan is None or plan.nodes is None:
        return plan and plan.polynomials
    arguments = inputs.surface, plan.rows, inputs.groups, plan.nodes
    exact = np.asarray(call(measure_nodes, *arguments, measure=job.measure.name))
    return plan.polynomials._replace(series=powers_through(exact))


def plan_for(job: PathJob, inputs: PathInputs) -> Plan | None:
    """For a surface of one member; None if the measure depends on more than one number."""
    surface, rows, _, window = inputs
    period, measure = job.future.period, job.measure.name
    one_index = period.outputs == 1 and surface.cohort is None and surface.age_noise is None
    one_year = not np.ptp(rows.step, axis=1).any()
    if measure == "rates" or not (one_index and one_year):
        return None
    centre = period.path(window.stop)[0, window.start :, 0]
    sd = np.sqrt(period.covariance(window.stop)[0, window.start :, 0, 0])
    reach = _REACH * sd + 1e-9 * (1 + np.abs(centre))
    nodes = centre[:, None] + reach[:, None] * NODES
    first, step = _first_group(job, inputs), rows.step[:, 0]
    blank = Polynomials(step, centre[step], 1 / reach[step], np.zeros(0), first, first is not None)
    if measure == "life_expectancy" and not np.ptp(surface.offset[:, step], axis=1).any():
        return Plan(rows, None, _for_steady_surface(inputs, blank))
    return Plan(rows._replace(start=rows.start + (first is not None)), nodes, blank)


def _for_steady_surface(inputs: PathInputs, blank: Polynomials) -> Polynomials:
    """Life expectancy is the same function in every year, so one polynomial may serve them all."""
    start, step, reach = np.asarray(inputs.rows.start), int(blank.step[0]), 1 / blank.scale
    low, high = (blank.centre - reach).min(), (blank.centre + reach).max()
    middle, half = np.full(len(start), (high + low) / 2), np.full(len(start), (high - low) / 2)
    by_age = _expectancies(inputs, step, middle[0] + half[0] * NODES)
    starts, of_row = np.unique(start, return_inverse=True)
    smooth = powers_through(by_age[starts], _TOLERANCE_FOR_KINKS)[of_row]
    if not np.isnan(smooth).any():
        return Polynomials(blank.step, middle, 1 / half, smooth, blank.first, False)
    series = powers_through(by_age[starts + blank.skips_first])[of_row]
    is_shared = ~np.isnan(series[:, 0])
    centre = np.where(is_shared, middle, blank.centre)
    scale = np.where(is_shared, 1 / half, blank.scale * _REACH / _SHORT_REACH)
    # A kink far out spoils a polynomial, so the other rows get their own, over a shorter reach.
    if len(rows := np.flatnonzero(~is_shared)):
        _, one_each, of_step = np.unique(blank.step[rows], return_index=True, return_inverse=True)
        nodes = centre[rows[one_each], None] + NODES / scale[rows[one_each], None]
        by_age = _expectancies(inputs, step, nodes.ravel()).reshape(-1, *nodes.shape)
        series[rows] = powers_through(by_age[start[rows] + blank.skips_first, of_step])
    return blank._replace(centre=centre, scale=scale, series=series)


def _expectancies(inputs: PathInputs, step: int, index: np.ndarray) -> np.ndarray:
    """As (age, value of the index). So few life tables do not repay a kernel's compilation."""
    surface, _, groups, _ = inputs
    offset, loadings = np.asarray(surface.offset)[:, step, None], np.asarray(surface.loadings)
    predictor, tail = offset + loadings * index, surface.tail
    saturation = None if surface.saturation is None else surface.saturation[:, None]
    with np.errstate(all="ignore"):
        rates = saturate(predictor, saturation)
        if tail is not None:
            line = closing_line(rates[tail.fitted], tail.ages, tail.saturation)
            rates = saturate(predictor + np.asarray(tail.basis) @ np.array(line), saturation)
    return expectancy_on_host(rates, groups)


def _first_group(job: PathJob, inputs: PathInputs) -> FirstGroup | None:
    """Each row's first age, where the kernel can pass it exactly: a(0) has kinks."""
    surface, rows, groups, _ = inputs
    closure = job.future.closure
    n_model_ages = len(rows.lower) if closure is None else closure.first
    if job.measure.name != "life_expectancy" or groups.grouped:
        return None
    if rows.start.max() + 1 >= n_model_ages:
        return None
    saturation = np.zeros(len(rows.lower)) if surface.saturation is None else surface.saturation
    return FirstGroup(
        offset=surface.offset[rows.start, rows.step[:, 0]],
        loading=surface.loadings[rows.start, 0],
        saturation=saturation[rows.start],
        intervals=jax.tree.map(lambda by_age: by_age[rows.start], groups),
    )
