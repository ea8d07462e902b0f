import json

import pytest

import jaxmort as jm
from tests.support import ROOT

CASES = json.loads((ROOT / "tests/reference/methods.json").read_text())


def cases(method, keep=lambda case: True):
    chosen = [case for case in CASES if case["method"] == method and keep(case)]
    return pytest.mark.parametrize("case", chosen, ids=[case["id"] for case in chosen])


def selected(selection):
    data = jm.example().select(
        sex=selection["sex"], years=selection.get("years"), ages=selection.get("ages")
    )
    if "age_groups" in selection:
        return data.group_ages(selection["age_groups"])
    return data.open_at(selection["open_at"]) if "open_at" in selection else data


def rates_at(table, values, column="rate"):
    """In the order of a case's values: by age within year."""
    rows = table[table.age.isin(values["ages"]) & table.year.isin(values.get("years", table.year))]
    return rows[column].to_numpy()
