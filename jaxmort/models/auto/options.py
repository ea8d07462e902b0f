"""What an `auto` fit records of its arguments."""

from dataclasses import dataclass

from jaxmort.core.options import Options
from jaxmort.data import checks


@dataclass(frozen=True)
class AutoOptions(Options):
    """Where the series borrowed from: the "data" themselves, or a reference that was "given"."""

    reference: str = "data"
    shocks: str = "fade"


def checked_options(reference: object, shocks: str) -> AutoOptions:
    """From the arguments of `auto`."""
    borrows_from = "data" if reference is None else "given"
    return AutoOptions(borrows_from, checks.choice("shocks", shocks, ("fade", "keep")))
