"""Tell an index's own shocks from the sampling noise in its yearly estimates.

An estimated index is the true one plus noise, so its changes vary more than the truth's do. In a
small population most of that variation is noise, which does not add up over the years.
"""

import numpy as np

from jaxmort.core.dynamics import History, RandomWalk
from jaxmort.core.dynamics.process import matrix_root
from jaxmort.core.dynamics.random_walk import covariance_of_changes

_GRID_POINTS = 400


def walk_covariance(history: History, noise: np.ndarray) -> np.ndarray:
    """The covariance of a random walk's true steps. `noise` is (time, index, index).

    The indexes are turned into components that have neither noise nor changes in common, and
    each is then a scalar problem.
    """
    seen = history.window(3, "a random walk")
    observed = RandomWalk().estimate(history).covariance[0]
    mixing, unmixing = _components(observed, noise[seen].mean(axis=0))
    changes = np.diff(history.values[0, seen], axis=0) @ unmixing.T
    variances = np.einsum("ij,tjk,ik->it", unmixing, noise[seen], unmixing)
    steps = [
        _step_variance(history, seen, component, variance)
        for component, variance in zip(changes.T, variances, strict=True)
    ]
    return mixing * steps @ mixing.T


def autoregression_omega(omega: np.ndarray, noise: np.ndarray, n_years: int) -> np.ndarray:
    """The covariance of an autoregression's errors in predicting the true index.

    That is omega less the noise, but no less than the noise could hide in so few years.
    """
    mixing, unmixing = _components(omega, noise)
    noise_share = np.einsum("ij,jk,ik->i", unmixing, noise, unmixing)
    hidden = np.minimum(noise_share, 1) * np.sqrt(2 / n_years) / 2
    return mixing * np.maximum(1 - noise_share, hidden) @ mixing.T


def _components(total: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """M and its inverse, with total = M M' and noise = M D M' for a diagonal D."""
    root = matrix_root(total)
    inverse = np.linalg.pinv(root)
    rotation = np.linalg.eigh(inverse @ noise @ inverse.T).eigenvectors
    return root @ rotation, rotation.T @ inverse


def _step_variance(
    history: History, seen: np.ndarray, changes: np.ndarray, noise: np.ndarray
) -> float:
    """The square of the posterior mean of a step's sd, with the drift integrated out.

    The likeliest value is often 0 in a small population, and would give bands of no width. The
    prior is flat in the sd up to the size of the noise, and then falls so that without noise the
    result is the usual sample variance.
    """
    if not changes.any():
        return 0.0
    gaps = np.diff(history.times[seen])
    whiten = np.linalg.inv(
        np.linalg.cholesky(np.diag(gaps) + covariance_of_changes(history.blur(seen)))
    )
    # In this basis the changes are independent, each with the step's variance plus its own noise.
    noises, basis = np.linalg.eigh(whiten @ covariance_of_changes(noise) @ whiten.T)
    y, x, noises = basis.T @ whiten @ changes, basis.T @ whiten @ gaps, np.maximum(noises, 0)
    # A component's observed changes have a variance of 1.
    sd = np.geomspace(1e-4, 10, _GRID_POINTS)
    precision = 1 / (sd[:, None] ** 2 + noises)
    squares = precision @ y**2 - (precision @ (x * y)) ** 2 / (precision @ x**2)
    log_determinant = np.log(precision @ x**2) - np.log(precision).sum(axis=1)
    counted = max(history.weights()[seen].sum() - 2, 1) / (len(seen) - 2)
    log_prior = np.log(sd) - 1.25 * np.log(sd**2 + noises.mean())
    log_posterior = log_prior - (counted * log_determinant + squares) / 2
    return float(np.average(sd, weights=np.exp(log_posterior - log_posterior.max()))) ** 2
