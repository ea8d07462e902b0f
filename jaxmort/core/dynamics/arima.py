"""ARIMA(p, d, q) for each index apart."""

from dataclasses import dataclass

import numpy as np

from jaxmort.core.dynamics.history import History
from jaxmort.core.dynamics.process import Process, matrix_root, side_by_side
from jaxmort.data.errors import DataError
from jaxmort.engine.batching import Batched


@dataclass(frozen=True)
class Arima:
    """There is a mean if d is 0, and a drift if d is 1."""

    order: tuple[int, int, int]

    def process(self, history: History) -> Process:
        """The state is the kernel's, filtered to the last value."""
        seen = history.window(sum(self.order) + 3, f"ARIMA{self.order}")
        if not np.allclose(np.diff(history.times[seen[0] :]), 1):
            raise DataError("ARIMA needs periods of one length; select the years of whole periods")
        window, n_indexes = slice(seen[0], seen[-1] + 1), history.values.shape[2]
        return side_by_side([self._of_index(history, window, index) for index in range(n_indexes)])

    def _of_index(self, history: History, window: slice, index: int) -> Process:
        from jaxmort.kernels.fitting.arima import (
            fit_arima,  # It needs jaxopt, which is slow to load.
        )

        values, (_, differences, _) = history.values[:, window, index], self.order
        weight = history.weights()[window]
        items = [(np.nan_to_num(member), weight) for member in values]
        fits = Batched(fit_arima, ("t", "t"))(items, order=self.order, constant=differences < 2)
        if any(fit.status for fit in fits):
            raise DataError(f"ARIMA{self.order} did not converge; choose a lower order")
        noise = np.stack([fit.noise for fit in fits])[..., None]
        covariance = np.stack([fit.covariance for fit in fits])
        # The filter leaves rounding noise where the state is known exactly.
        covariance[np.abs(covariance) <= 1e-7 * np.square(noise[:, :1])] = 0
        drift_error = np.stack([fit.constant_error for fit in fits])[..., None]
        if not history.drift_uncertainty:
            drift_error = np.zeros_like(drift_error)
        root = np.concatenate([drift_error, matrix_root(covariance)], axis=2)
        errors = np.full((history.values.shape[1], 1), np.nan)
        errors[window, 0] = fits[0].shocks[: len(weight)]
        return Process(
            history=history.filled()[..., index : index + 1],
            mean=np.stack([fit.mean for fit in fits]),
            root=root,
            transition=np.stack([fit.transition for fit in fits]),
            noise=noise,
            root_names=history.names(f"start{index}.", root.shape[2]),
            noise_names=history.names(f"shock{index}.", 1),
            past_shocks=history.shocks(errors),
        )
