"""Estimates of log m = a(x) + sum_i b_i(x) k_i(t), as the models pass them between their steps."""

from typing import NamedTuple

import numpy as np

from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note, caution
from jaxmort.kernels.fitting.bilinear import LeeCarter
from jaxmort.kernels.numerics.iteration import Status


class BilinearTerms(NamedTuple):
    """`support` counts the years that inform each age's b; it is under 2 where b is held at 0.

    The oldest `n_followers` ages had no part in estimating k.
    """

    a: np.ndarray  # (age,)
    b: np.ndarray  # (term, age)
    k: np.ndarray  # (term, year)
    support: np.ndarray  # (age,)
    status: Status
    steps: int
    n_followers: int = 0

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

    def follower_notes(self, ages: Ages) -> tuple[Note, ...]:
        """A note on the followers, if there are any."""
        if not self.n_followers:
            return ()
        age = ages.bounds[-self.n_followers]
        return (
            caution(
                f"ages from {age} have too few deaths to estimate k, so they are fitted to the k "
                "of the younger ages"
            ),
        )

    def surface(self) -> np.ndarray:
        """The fitted log rates, as (age, year)."""
        return self.a[:, None] + self.b.T @ self.k
