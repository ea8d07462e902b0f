"""One rule for every kind of file: each row, column and sheet is used, or is named to the user."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmort as jm
from tests.support import ROOT, lenient, women
from tests.valuation.support import sult


def members(path):
    frame = jm.read_portfolio(path)
    return frame.amount, frame.attrs["notes"]


def records(path):
    result = jm.experience(path, sult(), start="2015-01-01")
    return result.summary.exposure, result.summary.notes


def by(reader, column):
    return lambda path: ((result := reader(path)).frame[column], result.notes)


DAYS = {"birth_date": "1950-05-31", "entry_date": "2015-01-13", "exit_date": "2020-03-15"}
# For each kind: a table, and what reads its figures and its notes.
KINDS = {
    "deaths": (women(ages=(60, 64), years=(2011, 2012)).frame.iloc[:, :6], by(jm.read, "deaths")),
    "basis": (pd.DataFrame({"age": [60, 61, 62], "q": [0.01, 0.02, 1]}), by(jm.read_basis, "q")),
    "scale": (
        pd.DataFrame({"age": [60, 61], "improvement": [0.01, -0.02]}),
        by(jm.read_scale, "improvement"),
    ),
    "curve": (pd.DataFrame({"term": [1, 2], "spot": [0.01, 0.02]}), by(jm.read_curve, "spot")),
    "targets": (
        pd.DataFrame({"sex": "female", "year": [2050, 2055], "e0": [87.5, 88.5]}),
        lambda path: ((result := jm.read_e0(path)).frame.e0, result.notes),
    ),
    "members": (pd.DataFrame({"sex": "F", "age": [65, 70], "amount": [12.5, 30]}), members),
    "records": (pd.DataFrame({"sex": ["F", "M"], **DAYS, "died": [0, 1]}), records),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def told(kind, path):
    """The figures, or None if the file is refused; and all that the user is told."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            figures, notes = KINDS[kind][1](path)
        except jm.DataError as error:
            return None, str(error)
    return figures.tolist(), " ".join([*notes, *(str(one.message) for one in caught)])


@each_kind
def test_every_format_gives_the_same_figures_and_a_clean_file_no_note(kind, tmp_path):
    table = KINDS[kind][0]
    table.to_csv(tmp_path / "a.csv", index=False)
    table.to_csv(tmp_path / "b.csv.gz", index=False, sep=";", decimal=",")
    table.to_excel(tmp_path / "c.xlsx", index=False)
    table.to_parquet(tmp_path / "d.parquet")
    results = [told(kind, path) for path in sorted(tmp_path.iterdir())]
    assert results[0][0] and [figures for figures, _ in results] == [results[0][0]] * 4
    assert not any("not used" in notes for _, notes in results)


@each_kind
@given(data=st.data())
def test_a_further_column_is_named(kind, tmp_path_factory, data):
    table, path = KINDS[kind][0].copy(), tmp_path_factory.mktemp("column") / "in.csv"
    cells = data.draw(st.sampled_from(["checked", 7, np.arange(len(table)) + 0.5]))
    table.insert(data.draw(st.integers(1, len(table.columns))), "zebra", cells)
    table.to_csv(path, index=False)
    figures, notes = told(kind, path)
    # Beside the terms and one column of rates, any further figures are a second curve.
    assert "zebra" in notes or (figures is None and "2 curves" in notes)


@each_kind
@given(data=st.data())
def test_a_further_row_is_named_and_changes_nothing(kind, tmp_path_factory, data):
    table, path = KINDS[kind][0], tmp_path_factory.mktemp("row") / "in.csv"
    lines, width = table.to_csv(index=False).splitlines(), len(table.columns)
    path.write_text("\n".join(lines) + "\n")
    clean, _ = told(kind, path)
    at = data.draw(st.integers(0, len(lines)))
    rows = ["Source: our office", "Provisional" + "," * (width - 1), "see,the," + "notes," * width]
    path.write_text("\n".join([*lines[:at], data.draw(st.sampled_from(rows)), *lines[at:]]) + "\n")
    figures, notes = told(kind, path)
    assert re.search(rf"\b(line|row) {at + 1}\b", notes)
    assert figures in (None, clean)


@each_kind
def test_a_further_sheet_is_named(kind, tmp_path):
    with pd.ExcelWriter(tmp_path / "in.xlsx") as book:
        KINDS[kind][0].to_excel(book, sheet_name="RFR_spot_no_VA", index=False)
        pd.DataFrame({"written by": ["us"]}).to_excel(book, sheet_name="Zebra", index=False)
    figures, notes = told(kind, tmp_path / "in.xlsx")
    assert figures and "Zebra" in notes


@lenient
def test_inspect_lists_each_row_that_is_left_out(tmp_path):
    (tmp_path / "in.csv").write_text(
        "Our deaths\nyear,age,deaths,exposure\n2012,60,5,900\n2012,61,6,800\n2012,61,6,800\n\n"
        "2012,unknown,1,0\n2012,total,12,1700\nSource: us\n"
    )
    found = jm.inspect(tmp_path / "in.csv")
    assert dict(found.rows_left_out[["row", "reason"]].to_numpy()) == {
        1: "above the header",
        5: "repeats",
        7: "unknown age",
        8: "totals",
        9: "notes",
    }
    assert found.data.frame.deaths.tolist() == [5, 6]


def test_a_member_above_the_header_is_warned_of(tmp_path):
    (tmp_path / "in.csv").write_text("M,70,500\nsex,age,amount\nF,65,1000\n")
    with pytest.warns(jm.DataWarning, match="line 1 stands above the header"):
        assert len(jm.read_portfolio(tmp_path / "in.csv")) == 1


def test_a_valuation_names_the_columns_that_it_does_not_use():
    fund = pd.DataFrame({"sex": ["F"], "age": 65, "amount": 1, "branch": "north"})
    assert "'branch'" in jm.value(fund, sult(), 0.03, paths=2).summary.notes[0]


@lenient
@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        ("deaths", "year,age,rate (%)\n2012,60,1.5%\n2012,61,2\n", [0.015, 0.02]),
        ("curve", "term,spot (%)\n1,1.5%\n2,0.5\n", [0.015, 0.005]),
    ],
)
def test_a_percentage_is_divided_once_however_often_it_says_so(tmp_path, kind, text, expected):
    (tmp_path / "in.csv").write_text(text)
    read = {
        "deaths": lambda path: jm.read(path).frame.rate,
        "curve": lambda p: jm.read_curve(p).spot,
    }
    np.testing.assert_allclose(read[kind](tmp_path / "in.csv"), expected)


def test_a_heading_may_run_over_two_lines(tmp_path):
    (tmp_path / "in.csv").write_text('sex,age,"Annual\npension"\nF,65,1000\n')
    assert jm.read_portfolio(tmp_path / "in.csv").amount.tolist() == [1000]


def test_a_kind_of_file_takes_a_form_and_a_meaning(tmp_path, monkeypatch):
    """The example under "Adding a file layout" runs as it is written."""
    guide = (ROOT / "docs/architecture.md").read_text().partition("## Adding a file layout")[2]
    names = {}
    exec(re.search(r"```python\n(.*?)```", guide, re.S)[1], names)
    (tmp_path / "in.csv").write_text("Our study\nDuration;Lapse rate (%);By\n1;4,5;us\n2;3;us\n")
    rates, notes = names["read_lapses"](tmp_path / "in.csv")
    assert rates == {1: 0.045, 2: 0.03}
    assert re.search("line 1.*'By'", " ".join(notes))
