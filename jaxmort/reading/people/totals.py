"""Rows and sheets that would count members twice."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import SEX_OF_WORD, TOTALS, squash
from jaxmort.reading.cells import cell_text
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Roles
from jaxmort.reading.meanings.money import without_currency
from jaxmort.reading.meanings.numbers import read_numbers
from jaxmort.reading.options import Options

_WORDS = "|".join(sorted((TOTALS - {"all", "tot"}) | {"grand total", "sub-total", "i alt"}))
# "Total", "Total men" or "Scheme total".
_TOTAL = re.compile(rf"(?:{_WORDS})(?:\W.{{0,30}})?|.{{1,30}} (?:sub)?total:?", re.I)
_FEW_BIRTH_DATES, _ROWS_COMPARED = 5000, 50
_A_VERSION = re.compile(
    r"(?<!\d)(19|20)\d\d|\d\d[._-]\d\d|\(\d\)|\bv\d|"
    r"\b(old|new|copy|prior|previous|last|current|draft|final|backup|alt|neu|kopie|vorjahr)\b",
    re.I,
)


def without_totals(table: Table, column_of: Roles, options: Options, ledger: Ledger) -> np.ndarray:
    """Drop the rows that sum other rows, and return the positions of those that are kept.

    A word alone does not make one, since a member may be called Sum or work for Total.
    """
    labelled = {0, *(column_of[role] for role in ("id", "sex") if role in column_of)}
    suspects = {len(table.lines) - 1, 0}
    for column in labelled:
        if table.columns[column].dtype.kind != "f":
            suspects.update(_empty_or_total(table, column).tolist())
    is_total = np.zeros(len(table.lines), bool)
    if len(table.lines) > 1 and len(suspects) < max(len(table.lines) / 2, 5):
        for row in sorted(suspects):
            is_total[row] = _is_total(table, row, column_of, options, is_total)
    if is_total.any() and not is_total.all():
        lines = table.lines[is_total]
        ledger.leave_out_rows(table.name, table.row_word, lines, "totals")
        ledger.cautions.append(
            f"{table.name}: {table.row_word} {listing(lines)} is a total, and was left out."
        )
        table.keep(~is_total)
        return np.flatnonzero(~is_total)
    return np.arange(len(table.lines))


def _empty_or_total(table: Table, column: int) -> np.ndarray:
    """The rows whose cell is empty, or has a word for a total."""
    rows, cells = np.arange(len(table.lines)), table.columns[column]
    if isinstance(cells, pd.arrays.ArrowExtensionArray):  # Arrow finds the few that may.
        may = pd.Series(cells).str.contains(rf"^\s*$|{_WORDS}", case=False).to_numpy(bool)
        rows = rows[may]
        table, column = replace(table, columns=[cells[may]]), 0
    found = [rows[:0]]
    for piece in table.pieces(column):
        is_one = [
            not text or (text[0] > "9" and bool(_TOTAL.fullmatch(text))) for text in piece.texts
        ]
        found.append(rows[piece.start + np.flatnonzero(np.array(is_one)[piece.codes])])
    return np.concatenate(found)


def _is_total(
    table: Table, row: int, column_of: Roles, options: Options, earlier: np.ndarray
) -> bool:
    cells = [cell_text(column[row]) for column in table.columns]
    sex, identity = cells[column_of["sex"]], cells[column_of["id"]] if "id" in column_of else None
    others = (cell for at, cell in enumerate(cells) if at != column_of["sex"])
    if identity and _TOTAL.fullmatch(identity) and not re.search(r"\d", identity):
        return True
    if any(map(_TOTAL.fullmatch, others)):
        has_age = any(cells[column_of[role]] for role in ("age", "birth_date") if role in column_of)
        return not (has_age and sex) or _adds_up(table, row, column_of, options, earlier)
    if (sex and SEX_OF_WORD.get(squash(sex)) != "total") or len(table.lines) < 3:
        return False
    has_others = len(set(table.labels(column_of["sex"]).texts) - {sex}) > 0
    return (has_others or identity == "") and _adds_up(table, row, column_of, options, earlier)


def _adds_up(
    table: Table, row: int, column_of: Roles, options: Options, earlier: np.ndarray
) -> bool:
    """Whether its amount is that of all other members, or of those since the last total."""
    if (column := column_of.get("amount")) is None:
        return False
    bare = replace(table, columns=list(table.columns))
    bare.columns[column] = without_currency(table, column)
    (amounts,) = read_numbers(bare, [column], options.decimal, signed=True)
    members = np.where(earlier, 0, np.nan_to_num(amounts))
    since = np.flatnonzero(earlier[:row]).max(initial=0)
    sums = members.sum() - members[row], members[since:row].sum()
    return bool(amounts[row] > 0 and np.isclose(amounts[row], sums, rtol=1e-4).any())


def check_sheets(name: str, sheets: Sequence[str], frames: Sequence[pd.DataFrame]) -> str:
    """Refuse sheets that may hold the same members; otherwise, the warning that all were read."""
    shown = listing(map(repr, sheets), 12)
    is_doubtful = any(map(_A_VERSION.search, sheets))
    if is_doubtful or any(_overlap(*pair) for pair in combinations(frames, 2)):
        raise DataError(
            f"{name} has the sheets {shown}, which may hold the same people twice. Name one with "
            "sheet=, or list all that are to be added up."
        )
    return f"{name}: the sheets {shown} were added up. To choose among them, pass sheet=."


def _overlap(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """By their birth dates, or by ages that have all moved alike. Ids are checked by row."""
    if "birth_date" in first and "birth_date" in second:
        ours, theirs = (
            set(zip(one["birth_date"], one["sex"], strict=True)) for one in (first, second)
        )
        # Among thousands of birth dates, many are shared by chance.
        fewer, more = sorted((len(ours), len(theirs)))
        if more < _FEW_BIRTH_DATES:
            return len(ours & theirs) > fewer / 2
        dates = (one["birth_date"].to_numpy()[:_ROWS_COMPARED] for one in (first, second))
        return bool(np.isin(*dates).mean() > 0.5)
    n_rows = min(len(first), len(second), _ROWS_COMPARED)
    if n_rows < 2 or "age" not in first or "age" not in second:
        return False
    moved = first["age"].to_numpy()[:n_rows] - second["age"].to_numpy()[:n_rows]
    same_sexes = (first["sex"].to_numpy()[:n_rows] == second["sex"].to_numpy()[:n_rows]).all()
    return bool(same_sexes and np.ptp(moved) < 0.01)
