"""The values that are shown as text, and how text is made safe to show."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

# What a table holds in one cell.
CellValue: TypeAlias = str | float | np.generic | None
# The value of one option, as JSON takes it.
Setting: TypeAlias = str | float | Sequence["Setting"] | None


def printable(text: object) -> str:
    """Text from users' files, without characters that a terminal acts on or XML forbids."""
    return re.sub(
        "[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]", " ", str(text)
    )
