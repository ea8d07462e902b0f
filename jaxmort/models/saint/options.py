"""The options of a SAINT fit."""

from dataclasses import dataclass

from jaxmort.core.options import Options


@dataclass(frozen=True)
class TrendSource(Options):
    """Where the trend came from: "pooled" data, the "paper", or parameters that were "given"."""

    reference: str


@dataclass(frozen=True)
class SaintOptions(TrendSource):
    """The arguments of `saint`. The last two defaults are those of fits saved in format 1."""

    min_age: int = 20
    var_lags: int = 1
    var_mean: bool = False
    scale_by_dispersion: bool = False
    cohort_knots: tuple[int, ...] | None = None
    rising_background: bool = True
    var_centre: bool = False
