"""The common and the own indexes of both sexes, which are estimated and simulated together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxmort.core.dynamics.autoregression import through_doubtful_years
from jaxmort.core.dynamics.history import History
from jaxmort.core.dynamics.joint_estimation import JointEstimate, estimate_jointly
from jaxmort.core.dynamics.process import Process, matrix_root


@dataclass(frozen=True, eq=False)
class JointIndexes:
    """`values` is (time, index) from the step `first_step`, counted from year 0, with NaN in gaps.

    The first `n_walks` indexes are random walks, and the others AR(1)s. Each has its shocks in the
    stream of its name, so that populations which share a walk share its shocks too.
    """

    values: np.ndarray
    weight: np.ndarray
    first_step: int
    names: tuple[str, ...]
    n_walks: int
    intercept: bool
    max_ar1: float | None

    @cached_property
    def estimate(self) -> JointEstimate:
        """By maximum likelihood, from all the values."""
        return estimate_jointly(
            self.values, self.weight, self.n_walks, self.intercept, self.max_ar1
        )

    @property
    def shock_names(self) -> tuple[str, ...]:
        """Independent shocks: each is what the indexes before it leave unexplained of one."""
        return tuple(f"{name}/shock0" for name in self.names)

    def past_shocks(self) -> np.ndarray:
        """Those shocks as (time, index), from `first_step` + 1 on."""
        estimate = self.estimate
        return estimate.shocks @ np.linalg.pinv(matrix_root(estimate.covariance)).T

    def without(self, steps: np.ndarray) -> "JointIndexes":
        """With no values in these steps."""
        dropped = np.isin(self.first_step + np.arange(len(self.values)), steps)
        if np.isnan(self.values[dropped]).all():
            return self
        return replace(self, values=np.where(dropped[:, None], np.nan, self.values))


@dataclass(frozen=True, eq=False)
class JointDynamics:
    """A series' view of the joint `indexes`: its own are those in `columns`."""

    indexes: JointIndexes
    columns: tuple[int, ...]

    def process(self, history: History, scale: np.ndarray | None = None) -> Process:
        """The state is the indexes and their constants.

        `scale` is (member, index), for members whose indexes are in units of their own.
        """
        steps, joint = np.floor(history.times[:-1]).astype(int), self.indexes
        if history.since:
            joint = joint.without(np.arange(joint.first_step, steps[history.since]))
        joint = joint.without(steps[history.seen[-1] + 1 :])
        estimate, columns, past = joint.estimate, list(self.columns), history.filled()
        members, n_times, size = past.shape
        scale = np.ones((members, size)) if scale is None else scale
        volatility = scale[..., None] * matrix_root(estimate.covariance)[columns]
        nothing, walks = np.zeros_like(volatility), slice(joint.n_walks)
        # A drift errs by the mean of its past shocks.
        per_shock = estimate.constant_se[walks] / np.sqrt(np.diag(estimate.covariance)[walks])
        is_unsure = history.drift_uncertainty * (np.array(columns) < joint.n_walks)
        drift_error = volatility[..., walks] * is_unsure[:, None] * per_shock.mean()
        transition = np.eye(2 * size) + np.eye(2 * size, k=size)
        transition[range(size), range(size)] = estimate.ar1[columns]
        weight = history.weights()[:n_times]
        firm = int(np.flatnonzero(weight == weight.max())[-1])
        process = Process(
            history=past,
            mean=np.concatenate([past[:, firm], scale * estimate.constant[columns]], axis=1),
            root=np.concatenate([nothing[..., walks], drift_error], axis=1),
            transition=np.broadcast_to(transition, (members, *transition.shape)),
            noise=np.concatenate([volatility, nothing], axis=1),
            root_names=tuple(f"{name}/start0" for name in joint.names[walks]),
            noise_names=joint.shock_names,
            past_shocks=np.empty((0, size)),
            first_draw=steps[n_times - 1] + 1,
        )
        later = weight[firm + 1 :]
        return through_doubtful_years(process, later, history) if len(later) else process
