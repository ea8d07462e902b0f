"""The options of the method."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxmort.core.options import Options


@dataclass(frozen=True)
class BmsOptions(Options):
    """The arguments of `booth_maindonald_smith`."""

    min_years: int = 20
    terms: int = 1
    criterion: str = "chi2"
    choice: str = "minimum"
    subperiods: int | Sequence[tuple[int, int]] = 3
