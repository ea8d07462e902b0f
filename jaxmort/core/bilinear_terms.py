"""Estimates of log m = a(x) + sum_i b_i(x) k_i(t), as the models pass them between their steps."""

from typing import NamedTuple

import numpy as np

from jaxmort.kernels.bilinear import LeeCarter
from jaxmort.kernels.iteration import Status


class BilinearTerms(NamedTuple):
    """`support` counts the years that inform each age's b; it is under 2 where b is held at 0."""

    a: np.ndarray  # (age,)
    b: np.ndarray  # (term, age)
    k: np.ndarray  # (term, year)
    support: np.ndarray  # (age,)
    status: Status
    steps: int

    @classmethod
    def from_kernel(cls, output: LeeCarter, size: tuple[int, ...]) -> "BilinearTerms":
        """A Lee-Carter kernel's output, cut to the (ages, years) of its data."""
        n_ages, n_years = size
        return cls(
            np.asarray(output.a[:n_ages]),
            np.asarray(output.b[:, :n_ages]),
            np.asarray(output.k[:, :n_years]),
            np.asarray(output.support[:n_ages]),
            Status(int(output.status)),
            int(output.steps),
        )

    def surface(self) -> np.ndarray:
        """The fitted log rates, as (age, year)."""
        return self.a[:, None] + self.b.T @ self.k
