"""The values that are shown as text, and how text is made safe to show."""

import os
import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TypeAlias

import numpy as np

# What a table holds in one cell.
CellValue: TypeAlias = str | float | np.generic | None
# The value of one option, as JSON takes it.
Setting: TypeAlias = str | float | Sequence["Setting"] | Mapping[str, "Setting"] | None


def printable(text: object) -> str:
    """Text from users' files, without characters that a terminal acts on or XML forbids."""
    return re.sub(
        "[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]", " ", str(text)
    )


def as_setting(value: object) -> Setting:
    """An option's value as JSON takes it. Data in memory are recorded by their kind alone."""
    if isinstance(value, np.generic | np.ndarray):
        return as_setting(value.tolist())
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): as_setting(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return list(map(as_setting, value))
    return str(value) if isinstance(value, os.PathLike | date) else f"<{type(value).__name__}>"
