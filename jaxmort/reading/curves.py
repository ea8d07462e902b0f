"""Interest: a flat rate, a list of spot rates, or a file of them."""

import os
import re
from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.curve import Curve
from jaxmort.data.errors import DataError, listing, suggest
from jaxmort.data.labels import squash
from jaxmort.reading.files import FilePath, one_file
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Field, Form, Holds
from jaxmort.reading.meanings.records import Measure, Records, as_records, in_standard_units
from jaxmort.reading.meanings.units import Kind
from jaxmort.reading.options import Options, make_options
from jaxmort.reading.steps import read_records

_LONGEST_TERM, _LOWEST, _HIGHEST = 1000, -0.5, 1.0
# In a file, a rate above this is far likelier to be in per cent.
_HIGHEST_IN_FILE = 0.75
_TERMS, _SPOT = Measure("term"), Measure("spot")
_TERM_HEADING = re.compile(r"term|maturity|tenor|year|duration", re.I)
_NOT_SPOT_RATES = re.compile(r"month|forward|discount factor|\bpar\b|swap|_maturities", re.I)


CURVE = Form(
    # A curve's heading is a name, which may well mention months or days.
    {"term": Field(Holds.NUMBER), "spot": Field(Holds.NUMBER, units={Kind.PER: -1, Kind.TIME: 0})},
    Layout(
        "rates below it",
        "Give a column of terms, and one of rates.",
        None,
        only_sheet="RFR_spot_no_VA",
    ),
    "Give terms in years, and write 3% a year as 0.03, or as 3%.",
)
Interest: TypeAlias = float | Sequence[float] | np.ndarray | pd.Series | FilePath | Curve


def check_interest(interest: Interest | None) -> Curve:
    """The curve that an `interest` argument stands for. A flat rate has one term."""
    if isinstance(interest, Curve):
        return interest
    if isinstance(interest, str | os.PathLike):
        return read_curve(interest)
    hint = " For 3% a year, write interest=0.03."
    if not isinstance(interest, Sequence | np.ndarray | pd.Series):
        return Curve(np.array([checks.number("interest", interest, _LOWEST, _HIGHEST, hint)]))
    spot = np.atleast_1d(checks.floats("interest", interest))
    if spot.ndim > 1 or not len(spot):
        raise DataError("interest must be one list of spot rates, for terms of 1, 2... years.")
    if (
        isinstance(interest, pd.Series)
        and (np.diff(checks.floats("terms", interest.index)) != 1).any()
    ):
        raise DataError("interest must have a rate for every term: its index has gaps.")
    for term, rate in enumerate(spot.tolist(), 1):
        checks.number(f"The spot rate for term {term}", rate, _LOWEST, _HIGHEST, hint)
    return Curve(spot)


def read_curve(
    path: FilePath,
    currency: str | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Curve:
    r"""Read annual spot rates, as a column of terms in years and then one of rates.

    Terms that are left out are filled at a constant forward rate. A lone column is for terms 1,
    2...

    Args:
        path: A CSV or a workbook.
        currency: The column to take where there are several of rates, as in EIOPA's file.
        sheet: The sheet of a workbook.
        decimal: "." or ",", where 1,234 could be either.
        encoding: The encoding of text that is not UTF-8, as "cp1250".

    Returns:
        A `Curve`.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("spot.csv").write_text("term,rate\n1,0.02\n2,0.025\n5,0.03\n")
        >>> jm.read_curve("spot.csv")
        Curve rate
         term      spot
            1      0.02
            2     0.025
            3 0.0277748
            4  0.029165
            5      0.03
    """
    options, ledger = make_options((), locals()), Ledger()
    meaning = partial(_curve_in, currency=currency)
    (records,) = read_records(one_file(path), CURVE, meaning, options, ledger)
    table, spot, column = records.table, records.values[_SPOT], records.columns[_SPOT]
    terms = records.values.get(_TERMS, np.arange(1.0, len(spot) + 1))
    is_next = (terms % 1 == 0) & (np.diff(terms, prepend=0) > 0) & (terms <= _LONGEST_TERM)
    table.refuse(~is_next, None, "terms must be whole years from 1, in rising order.")
    is_rate = (spot > _LOWEST) & (spot < _HIGHEST_IN_FILE)
    table.refuse(~is_rate, column, "{cell} is not a spot rate. Write 3% a year as 0.03, or as 3%.")
    return Curve(
        _for_every_term(terms, spot), table.headers[column], ledger.sources, ledger.close()
    )


def _curve_in(
    table: Table, options: Options, ledger: Ledger, currency: str | None
) -> list[Records]:
    if other := _NOT_SPOT_RATES.search(" ".join(table.headers[:2])):
        raise DataError(
            f"{table.name} speaks of {other[0]!r}, and jaxmort needs spot rates by term in years. "
            "Of EIOPA's files, give the curves and not the parameters."
        )
    columns = dict(zip((_SPOT, _TERMS), reversed(_chosen_columns(table, currency)), strict=False))
    return [in_standard_units(as_records(table, CURVE, columns, options), CURVE)]


def _chosen_columns(table: Table, currency: str | None) -> list[int]:
    """That of the terms, if there is one, and that of the rates."""
    filled = [column for column in range(len(table.columns)) if table.has_numbers(column)]
    filled.sort(key=lambda column: not _TERM_HEADING.match(table.headers[column]))
    if not filled:
        raise DataError(f"{table.name} has no rates. {CURVE.layout.advice}")
    if currency is None and len(filled) <= 2:
        return filled
    names = [table.headers[column] for column in filled[1:]]
    if currency is None:
        raise DataError(
            f"{table.name} has {len(names)} curves: {listing(names)}. Choose one, by "
            f"jm.read_curve(path, {names[0]!r})."
        )
    for column in filled[1:]:
        if squash(table.headers[column]) == squash(currency):
            return [filled[0], column]
    raise DataError(f"{table.name} has no curve {currency!r}. {suggest(str(currency), names)}")


def _for_every_term(terms: np.ndarray, spot: np.ndarray) -> np.ndarray:
    if len(terms) == terms[-1]:
        return spot
    every = np.arange(1, terms[-1] + 1)
    growth = np.interp(every, np.append(0, terms), np.append(0, terms * np.log1p(spot)))
    return np.expm1(growth / every)
