"""The options that the functional and the product-ratio model share."""

from dataclasses import dataclass

from jaxmort.core.options import Options
from jaxmort.data import checks

_MOST_TERMS = 12


@dataclass(frozen=True)
class FunctionalOptions(Options):
    """The arguments of `functional`."""

    terms: int
    smooth: bool
    robust: bool
    decay: float | None


def checked_options(
    terms: int, smooth: bool, robust: bool, decay: float | None
) -> FunctionalOptions:
    """DataError for any that is wrong."""
    return FunctionalOptions(
        checks.whole("terms", terms, 1, _MOST_TERMS),
        checks.flag("smooth", smooth),
        checks.flag("robust", robust),
        None if decay is None else checks.number("decay", decay, 0, 0.6, " Try 0.05."),
    )
