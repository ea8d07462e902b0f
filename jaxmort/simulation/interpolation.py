"""Under one index, a period measure is a smooth function of it: plan and fit that function."""

import jax
import numpy as np

from jaxmort.engine.compiler import call
from jaxmort.kernels.interpolation import (
    NODES,
    FirstGroup,
    Plan,
    Polynomials,
    measure_nodes,
    powers_through,
)
from jaxmort.kernels.old_age import closing_line, saturate
from jaxmort.kernels.survival import pass_through
from jaxmort.simulation.path_inputs import PathInputs, PathJob

_REACH = 6.5  # In standard deviations of the index.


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
    first_group = _first_group(job, inputs)
    if first_group is not None:
        rows = rows._replace(start=rows.start + 1)
    step = rows.step[:, 0]
    polynomials = Polynomials(step, centre[step], 1 / reach[step], np.zeros(0), first_group)
    if measure == "life_expectancy" and not np.ptp(surface.offset[:, step], axis=1).any():
        # Every year then has the same function, and one polynomial may serve them all.
        low, high = (centre - reach)[step].min(), (centre + reach)[step].max()
        middle, half = np.full(len(step), (high + low) / 2), np.full(len(step), (high - low) / 2)
        by_age = _expectancies(inputs, step[0], middle[0] + half[0] * NODES)
        starts, of_row = np.unique(rows.start, return_inverse=True)
        series = powers_through(by_age[starts])[of_row]
        if not np.isnan(series).any():
            return Plan(rows, None, Polynomials(step, middle, 1 / half, series, first_group))
    return Plan(rows, nodes, polynomials)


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
        by_age = jax.tree.map(lambda field: field[:, None], groups)
        survive, expectancy = pass_through(by_age, rates, rates[groups.below], rates[groups.above])
        expectancy[-1] = 1 / rates[-1]
        for age in reversed(range(len(rates) - 1)):
            expectancy[age] += survive[age] * expectancy[age + 1]
    return expectancy


def _first_group(job: PathJob, inputs: PathInputs) -> FirstGroup | None:
    """Each row's first age, where the kernel can pass it exactly: a(0) has kinks."""
    surface, rows, groups, _ = inputs
    closure = job.future.closure
    n_model_ages = len(rows.lower) if closure is None else closure.first
    if job.measure.name != "life_expectancy" or groups.grouped:
        return None
    if rows.start.max() + 1 >= n_model_ages:
        return None
    return FirstGroup(
        offset=surface.offset[rows.start, rows.step[:, 0]],
        loading=surface.loadings[rows.start, 0],
        saturation=None if surface.saturation is None else surface.saturation[rows.start],
        intervals=jax.tree.map(lambda by_age: by_age[rows.start], groups),
    )
