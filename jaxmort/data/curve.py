"""Annual spot rates for terms of 1, 2... years, and the discount factors that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxmort.data.tidy_tables import Printable


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Printable):
    """`spot[n - 1]` is the annual rate for n years. The last one holds for longer terms.

    Between whole years the forward rate is constant. `sources` maps a file to its SHA-256, and
    `notes` names all in it that was not read.
    """

    spot: np.ndarray
    name: str = ""
    sources: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def frame(self) -> pd.DataFrame:
        """term, spot"""
        return pd.DataFrame({"term": np.arange(1, len(self.spot) + 1), "spot": self.spot})

    def for_terms(self, count: int) -> np.ndarray:
        """The spot rates for whole terms. The curve's last rate holds beyond its end.

        Args:
            count: The longest term, in years.

        Returns:
            The rates for 1 to `count` years.

        Examples:
            >>> import numpy as np
            >>> jm.Curve(np.array([0.02, 0.03])).for_terms(3).tolist()
            [0.02, 0.03, 0.03]
        """
        return self.spot[np.minimum(np.arange(count), len(self.spot) - 1)]

    def discount(self, times: np.ndarray | Sequence[float]) -> np.ndarray:
        """The value now of 1 that is paid so many years from now.

        Args:
            times: Years from now, which need not be whole.

        Returns:
            The discount factors, in the shape of `times`.

        Examples:
            >>> import numpy as np
            >>> jm.Curve(np.array([0.25])).discount([0, 1, 2]).round(3).tolist()
            [1.0, 0.8, 0.64]
        """
        terms = np.arange(int(np.max(times)) + 2)
        logs = -terms * np.log1p(np.append(0, self.for_terms(terms[-1])))
        return np.exp(np.interp(times, terms, logs))

    def _title(self) -> str:
        return f"Curve {self.name}".strip()

    def _preview(self) -> pd.DataFrame:
        return self.frame
