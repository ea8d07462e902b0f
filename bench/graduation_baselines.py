"""Careful NumPy and SciPy for one fit at a time: banded solvers, array algebra, warm starts."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve, cho_solve_banded, cholesky_banded
from scipy.optimize import least_squares, minimize, minimize_scalar
from scipy.special import xlogy

Array = np.ndarray


def splines(count: int, n_intervals: int) -> Array:
    """Cubic B-splines on 0 ... count - 1."""
    margin = 0.01 * (count - 1)
    knots = -margin + (count - 1 + 2 * margin) / n_intervals * np.arange(-3, n_intervals + 4)
    return BSpline.design_matrix(np.arange(count), knots, 3).toarray()


def roughness(count: int) -> Array:
    """The matrix of squared second differences."""
    rows = np.diff(np.eye(count), 2, axis=0)
    return rows.T @ rows


def deviance(deaths: Array, mean: Array) -> float:
    """Poisson's."""
    return 2 * float((xlogy(deaths, deaths / mean) - deaths + mean).sum())


def _least(criterion: Callable[[float], float], grid: Array) -> None:
    """BIC has local minima, so a grid comes before Brent's method. The best is tried last."""
    best, step = grid[np.argmin([criterion(value) for value in grid])], grid[0] - grid[1]
    bounds = max(best - step, grid[-1]), min(best + step, grid[0])
    criterion(minimize_scalar(criterion, bounds=bounds, options={"xatol": 0.005}).x)


def _by_bic(
    linearise: Callable[[Array], tuple[float, Array, Array]], start: Array, n_cells: int
) -> Array:
    """`linearise` gives the deviance, the score and the information."""
    state, rough = [start], roughness(len(start))

    def bic(log_size: float) -> float:
        penalty, point, step, best = 10**log_size * rough, state[0], 0 * start, np.inf
        for _ in range(200):
            misfit, score, information = linearise(trial := point + step)
            if not (objective := misfit + trial @ penalty @ trial) <= best + 1e-7:
                step = step / 2
                continue
            point, best, slope = trial, objective, score - penalty @ trial
            factor = cho_factor(information + penalty, check_finite=False)
            if (step := cho_solve(factor, slope, check_finite=False)) @ slope < 1e-7:
                break
            step /= max(np.abs(step).max() / 4, 1)
        state[0] = point
        return misfit + np.log(n_cells) * np.trace(
            cho_solve(factor, information, check_finite=False)
        )

    _least(bic, np.arange(6, -4.1, -0.5))
    return state[0]


def pspline(deaths: Array, exposure: Array, basis: Array) -> Array:
    """One curve's log rates, by BIC."""

    def linearise(coefficients: Array) -> tuple[float, Array, Array]:
        mean = exposure * np.exp(basis @ coefficients)
        return deviance(deaths, mean), basis.T @ (deaths - mean), basis.T * mean @ basis

    start = np.log((basis.T @ deaths + 0.5) / (basis.T @ exposure))
    return basis @ _by_bic(linearise, start, len(deaths))


def composite_link(totals: Array, offset: Array, members: Array, basis: Array) -> Array:
    """One curve of the penalised composite link model, by BIC."""

    def linearise(coefficients: Array) -> tuple[float, Array, Array]:
        by_age = members * (offset * np.exp(basis @ coefficients))
        mean, slopes = by_age.sum(axis=1), by_age @ basis
        return deviance(totals, mean), slopes.T @ (totals / mean - 1), slopes.T / mean @ slopes

    flat = np.full(basis.shape[1], np.log(totals.sum() / offset.sum()))
    return np.exp(basis @ _by_bic(linearise, flat, len(totals)))


def pspline_surface(deaths: Array, exposure: Array) -> Array:
    """By BIC, with the array algebra of Currie, Durban and Eilers (2006)."""
    first, second = (splines(count, count // 5) for count in deaths.shape)
    down, across = first.shape[1], second.shape[1]
    squares = [(of[:, :, None] * of[:, None]).reshape(len(of), -1) for of in (first, second)]
    rough = np.kron(roughness(down), np.eye(across)), np.kron(np.eye(down), roughness(across))
    point = np.log((first.T @ deaths @ second + 0.5) / (first.T @ exposure @ second)).ravel()

    def bic(log_sizes: Array) -> float:
        penalty = 10 ** log_sizes[0] * rough[0] + 10 ** log_sizes[1] * rough[1]
        for _ in range(50):
            mean = exposure * np.exp(first @ point.reshape(down, across) @ second.T)
            information = (squares[0].T @ mean @ squares[1]).reshape(down, down, across, across)
            information = information.swapaxes(1, 2).reshape(penalty.shape)
            slope = (first.T @ (deaths - mean) @ second).ravel() - penalty @ point
            factor = cho_factor(information + penalty, check_finite=False)
            if (step := cho_solve(factor, slope, check_finite=False)) @ slope < 1e-7:
                break
            point[:] += step
        spent = np.trace(cho_solve(factor, information, check_finite=False))
        return deviance(deaths, mean) + np.log(deaths.size) * spent

    bic(_simplex(bic, [2.0, 2.0], 6))
    return first @ point.reshape(down, across) @ second.T


def _simplex(criterion: Callable[[Array], float], start: list[float], most: float) -> Array:
    corners = np.array(start) + np.array([[0, 0], [-1, 0], [0, -1]])
    options = {"initial_simplex": corners, "xatol": 0.02, "fatol": 0.01}
    return minimize(
        criterion, start, method="Nelder-Mead", bounds=[(-4, most)] * 2, options=options
    ).x


def whittaker(deaths: Array, exposure: Array, sizes: tuple[float, float] | None = None) -> Array:
    """By LAPACK's banded Cholesky, and by REML unless λ is given. One column is a curve.

    It gives no standard errors, which ours does.
    """
    down, across = deaths.shape
    rough = roughness(down), roughness(across) if across > 2 else np.zeros((1, 1))
    bands = np.zeros((2, 2 * across + 1, down, across))
    for band in range(3):
        bands[0, band * across, : down - band] = np.diagonal(rough[0], band)[:, None]
        if band < across:
            bands[1, band, :, : across - band] = np.diagonal(rough[1], band)
    values = [np.linalg.eigvalsh(matrix) * (np.arange(len(matrix)) > 1) for matrix in rough]
    log_rate = np.log((deaths + 0.5) / exposure)

    def reml(log_sizes: Array) -> float:
        one, other = 10**log_sizes
        penalty = (one * bands[0] + other * bands[1]).reshape(2 * across + 1, -1)
        for _ in range(50):
            mean, pull = (
                exposure * np.exp(log_rate),
                one * rough[0] @ log_rate + other * log_rate @ rough[1],
            )
            system = penalty.copy()
            system[0] += mean.ravel()
            factor, slope = (
                cholesky_banded(system, True, True, False),
                (deaths - mean - pull).ravel(),
            )
            if (step := cho_solve_banded((factor, True), slope, check_finite=False)) @ slope < 1e-7:
                break
            log_rate[:] += step.reshape(down, across)
        sums = one * values[0][:, None] + other * values[1]
        determinants = 2 * np.log(factor[0]).sum() - np.log(sums[sums > 0]).sum()
        return deviance(deaths, mean) + np.vdot(log_rate, pull) + determinants

    if sizes is not None:
        reml(np.log10(sizes))
    elif across == 1:
        reml(
            np.array(
                [
                    minimize_scalar(
                        lambda size: reml(np.array([size, 0])),
                        bounds=(-4, 9),
                        options={"xatol": 0.005},
                    ).x,
                    0,
                ]
            )
        )
    else:
        reml(_simplex(reml, [3.0, 3.0], 9))
    return log_rate


def law(
    deaths: Array, exposure: Array, hazard: Callable[[Array], Array], starts: Array, bounds: Array
) -> float:
    """The least deviance, by SciPy's bounded least squares on the deviance residuals."""
    saturated = xlogy(deaths, deaths) - deaths

    def residuals(values: Array) -> Array:
        mean = exposure * hazard(values)
        return np.sign(deaths - mean) * np.sqrt(2 * np.abs(saturated - xlogy(deaths, mean) + mean))

    fits = (
        least_squares(residuals, start, bounds=bounds, x_scale="jac", ftol=1e-7) for start in starts
    )
    return min(2 * fit.cost for fit in fits)
