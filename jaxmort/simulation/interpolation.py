"""Under one index, a period measure is a smooth function of it: fit that function for each row."""

import jax
import numpy as np
from numpy.polynomial import chebyshev

from jaxmort.engine.compiler import call
from jaxmort.kernels.paths import FirstGroup, Polynomials, measure_nodes
from jaxmort.simulation.path_inputs import PathInputs, PathJob

# A polynomial through 48 nodes over 6.5 sd, accepted if it misses none by more than this.
INTERPOLATION_TOLERANCE = 1e-5
_REACH, _DEGREE, _N_NODES = 6.5, 23, 48
_NODES = np.cos(np.pi * (np.arange(_N_NODES) + 0.5) / _N_NODES)
_POWERS_OF_NODES = np.vander(_NODES, _DEGREE + 1)
# The least squares is well conditioned in Chebyshev's basis, and the kernel takes plain powers.
_TO_CHEBYSHEV = np.linalg.pinv(chebyshev.chebvander(_NODES, _DEGREE))
_TO_POWERS = np.array(
    [
        np.pad(chebyshev.cheb2poly(unit), (0, _DEGREE - degree))[::-1]
        for degree, unit in enumerate(np.eye(_DEGREE + 1))
    ]
)


def fit_polynomials(job: PathJob, inputs: PathInputs) -> Polynomials | None:
    """For a surface of one member; None if the measure depends on more than one number.

    A row whose polynomial is not accurate enough gets NaN, and is then computed exactly.
    """
    surface, rows, groups, window = inputs
    period, measure = job.future.period, job.measure.name
    one_index = period.outputs == 1 and surface.cohort is None and surface.age_noise is None
    one_year = not np.ptp(rows.step, axis=1).any()
    if measure == "rates" or not (one_index and one_year):
        return None
    centre = period.path(window.stop)[0, window.start :, 0]
    sd = np.sqrt(period.covariance(window.stop)[0, window.start :, 0, 0])
    reach = _REACH * sd + 1e-9 * (1 + np.abs(centre))
    nodes = centre[:, None] + reach[:, None] * _NODES
    first_group = _first_group(job, inputs)
    if first_group is not None:
        rows = rows._replace(start=rows.start + 1)
    exact = np.asarray(call(measure_nodes, surface, rows, groups, nodes, measure=measure))
    powers = np.where(np.isfinite(exact), exact, np.nan) @ _TO_CHEBYSHEV.T @ _TO_POWERS
    # A survival probability needs the same relative accuracy as a life expectancy.
    scale = np.minimum(np.abs(exact).min(axis=1, keepdims=True) / 10, 1)
    accurate = np.abs(powers @ _POWERS_OF_NODES.T - exact) <= INTERPOLATION_TOLERANCE * scale
    powers[~accurate.all(axis=1)] = np.nan
    step = rows.step[:, 0]
    return Polynomials(step, centre[step], 1 / reach[step], powers, first_group)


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
