"""A fund's members, summed by status and age."""

import numpy as np
import pandas as pd

from jaxmort.valuation.benefits import NEAR
from jaxmort.valuation.fund import Fund

_BAND = 5


def membership(fund: Fund, values: np.ndarray) -> pd.DataFrame:
    """`values` has the best estimate of each row."""
    people, member = fund.people, fund.people.first_rows
    has_started = people.numbers("retirement_age", 0) - fund.ages < NEAR
    members = fund.lives * (member == np.arange(len(member)))
    rows = pd.DataFrame(
        {
            "status": np.bincount(member, has_started)[member] > 0,
            "age": fund.ages.astype(int) // _BAND * _BAND,
            "members": members,
            "amount": fund.lives * people.numbers("amount"),
            "mean_age": members * fund.ages,
            "best_estimate": values,
        }
    )
    table = rows.groupby(["status", "age"], as_index=False).sum().query("members > 0")
    are_whole = (table["members"] % 1 == 0).all()
    return table.assign(
        status=np.where(table["status"], "in payment", "deferred"),
        members=table["members"].astype(int if are_whole else float),
        mean_age=table["mean_age"] / table["members"],
    ).reset_index(drop=True)
