"""The arguments of `li_lee`."""

from dataclasses import dataclass

from jaxmort.core.options import Options

STANDARD_MAX_AGE = 90


@dataclass(frozen=True)
class LiLeeOptions(Options):
    """The last three apply to the Poisson method."""

    group: str = "all"
    adjust: str = "none"
    method: str = "svd"
    intercept: bool = False
    max_ar1: float | None = None
    max_age: int = STANDARD_MAX_AGE
