"""What an `auto` fit records of its arguments."""

from dataclasses import dataclass

from jaxmort.core.options import Options


@dataclass(frozen=True)
class AutoOptions(Options):
    """Where the series borrowed from: the "data" themselves, or a reference that was "given"."""

    reference: str = "data"
