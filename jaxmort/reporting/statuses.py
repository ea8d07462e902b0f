"""Read the statuses of a table that has a row for each series."""

import numpy as np
import pandas as pd

from jaxmort.core.status import OK


def named_statuses(summary: pd.DataFrame) -> list[tuple[str, str]]:
    """Each series' (name, status text), as `require_some` takes them."""
    names = summary["population"] + " " + summary["sex"]
    return list(zip(names, summary["status"], strict=True))


def is_marked(summary: pd.DataFrame) -> pd.Series:
    """Which series have a result that is not plausible."""
    plausible = summary.get("plausible", True)
    return (summary["status"] == OK) & np.logical_not(plausible)
