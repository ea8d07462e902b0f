"""Read the statuses of a table that has a row for each series."""

import pandas as pd


def named_statuses(summary: pd.DataFrame) -> list[tuple[str, str]]:
    """Each series' (name, status text), as `require_some` takes them."""
    names = summary["population"] + " " + summary["sex"]
    return list(zip(names, summary["status"], strict=True))
