"""Interest: a flat rate, a list of spot rates, or a file of them."""

import os
import re
from collections.abc import Mapping, Sequence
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
from jaxmort.reading.meanings.numbers import read_numbers, says_percent
from jaxmort.reading.meanings.records import Measure, Records, as_records, convert
from jaxmort.reading.meanings.units import Kind, Unit, units_suggested, without_units
from jaxmort.reading.options import Options, make_options
from jaxmort.reading.steps import read_records

_LONGEST_TERM, _LOWEST, _HIGHEST = 1000, -0.5, 1.0
# In a file, a rate above this is far likelier to be in per cent.
_HIGHEST_IN_FILE = 0.75
_TERMS, _SPOT = Measure("term"), Measure("spot")
_TERM_HEADING = re.compile(r"term|maturit|tenor|year|month|duration|laufzeit|looptijd", re.I)
_NOT_SPOT_RATES = re.compile(r"forward|discount factor|\bpar\b(?! an)|swap|_maturities", re.I)
# No usual curve has its middle rate outside these, or a term past this.
_USUAL_RATES, _LONGEST_USUAL_TERM = (-0.02, 0.15), 200
_TENOR = re.compile(r"([\d.,]+) ?([a-z]+)\.?", re.I)
_TENORS_IN_A_YEAR = {"y": 1, "j": 1, "a": 1, "m": 12, "w": 365.25 / 7, "d": 365.25}
_UNITS = {"fraction": 1, "percent": 100}
_TERM_UNITS = {"years": 1, "months": 12}


CURVE = Form(
    # A curve's heading is a name, which may well mention months or days.
    {
        "term": Field(Holds.NUMBER, units={Kind.TIME: -1}),
        "spot": Field(Holds.NUMBER, units={Kind.PER: -1, Kind.TIME: 0}, least=0.001),
    },
    Layout(
        "rates below it",
        "Give a column of terms, and one of rates.",
        None,
        only_sheet="RFR_spot_no_VA",
    ),
    'Write 3% a year as 0.03 or as 3%, or pass unit="fraction" or unit="percent".',
)
_ANY_SPOT = CURVE.fields["spot"]._replace(least=0.0)
Interest: TypeAlias = float | Sequence[float] | np.ndarray | pd.Series | FilePath | Curve


def check_interest(interest: Interest | None, name: str = "interest") -> Curve:
    """The curve that an argument such as `interest` stands for. A flat rate has one term."""
    if isinstance(interest, Curve):
        return interest
    if isinstance(interest, str | os.PathLike):
        return read_curve(interest)
    hint = f" For 3% a year, write {name}=0.03."
    if not isinstance(interest, Sequence | np.ndarray | pd.Series):
        return Curve(np.array([checks.number(name, interest, _LOWEST, _HIGHEST, hint)]))
    spot = np.atleast_1d(checks.floats(name, interest))
    if spot.ndim > 1 or not len(spot):
        raise DataError(f"{name} must be one list of spot rates, for terms of 1, 2... years.")
    if (
        isinstance(interest, pd.Series)
        and (np.diff(checks.floats("terms", interest.index)) != 1).any()
    ):
        raise DataError(f"{name} must have a rate for every term: its index has gaps.")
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
    unit: str | None = None,
    term_unit: str | None = None,
) -> Curve:
    r"""Read annual spot rates, as a column of terms and then one of rates.

    Terms that are left out are filled at a constant forward rate. A lone column is for terms 1,
    2...

    Args:
        path: A CSV or a workbook.
        currency: The column to take where there are several of rates, as in EIOPA's file.
        sheet: The sheet of a workbook.
        decimal: "." or ",", where 1,234 could be either.
        encoding: The encoding of text that is not UTF-8, as "cp1250".
        unit: "fraction" or "percent", whatever the heading says.
        term_unit: "years" or "months", whatever the heading says.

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
    checks.choice("unit", unit, (None, *_UNITS))
    checks.choice("term_unit", term_unit, (None, *_TERM_UNITS))
    stated = {_SPOT: _UNITS.get(unit or ""), _TERMS: _TERM_UNITS.get(term_unit or "")}
    if len(options.sheet) > 1:
        raise DataError("A curve is read from one sheet. Name only one.")
    meaning = partial(_curve_in, currency=currency, stated=stated)
    (records,) = read_records(one_file(path), CURVE, meaning, options, ledger)
    table, spot, column = records.table, records.values[_SPOT], records.columns[_SPOT]
    terms = records.values.get(_TERMS, np.arange(1.0, len(spot) + 1))
    is_next = (np.diff(terms, prepend=0) > 0) & (terms <= _LONGEST_TERM) & (terms[-1] >= 1)
    table.refuse(~is_next, None, "terms must be above 0, in rising order, and reach a year.")
    is_rate = (spot > _LOWEST) & (spot < _HIGHEST_IN_FILE)
    table.refuse(~is_rate, column, f"{{cell}} is not a spot rate. {CURVE.unit_advice}")
    ledger.leave_out_rows(table.name, table.row_word, table.lines[terms < 1], "terms under a year")
    return Curve(
        _for_every_term(terms, spot), table.headers[column], ledger.sources, ledger.close()
    )


def _curve_in(
    table: Table,
    options: Options,
    ledger: Ledger,
    currency: str | None,
    stated: Mapping[Measure, int | None],
) -> list[Records]:
    """`stated` is how many of the user's unit make 1, where the user has named it."""
    if other := _NOT_SPOT_RATES.search(" ".join(table.headers[:2])):
        raise DataError(
            f"{table.name} has {other[0]!r} in its headings, and jaxmort needs spot rates by term. "
            "Of EIOPA's files, give the curves and not the parameters."
        )
    columns = dict(zip((_SPOT, _TERMS), reversed(_chosen_columns(table, currency)), strict=False))
    has_tenors = _TERMS in columns and _tenors_to_years(table, columns[_TERMS])
    records = as_records(table, CURVE, columns, options)
    for measure, kind in ((_SPOT, Kind.PER), (_TERMS, Kind.TIME)):
        if measure not in columns or (measure == _TERMS and has_tenors):
            continue
        if size := stated[measure]:
            unchecked = CURVE._replace(fields={**CURVE.fields, "spot": _ANY_SPOT})
            convert(records, unchecked, measure, Unit(kind, size, "the unit given"))
            continue
        units = units_suggested(table.headers[columns[measure]])
        if measure == _SPOT and not units:
            units = [unit for unit in without_units(table.title)[1] if unit.kind is Kind.PER][:1]
        for unit in units:
            convert(records, CURVE, measure, unit)
        if not units:
            (_check_rates if measure == _SPOT else _check_terms)(records, options)
    return [records]


def _tenors_to_years(table: Table, column: int) -> bool:
    """Turn terms such as 6M and 10Y into numbers, and say whether there were any."""
    labels = table.labels(column)
    tenors = list(map(_TENOR.fullmatch, labels.texts))
    if not all(tenor and tenor[2][0].lower() in _TENORS_IN_A_YEAR for tenor in tenors):
        return False
    years = [
        float(tenor[1].replace(",", ".")) / _TENORS_IN_A_YEAR[tenor[2][0].lower()]
        for tenor in tenors
        if tenor
    ]
    table.columns[column] = np.array(years)[labels.codes]
    return True


def _check_rates(records: Records, options: Options) -> None:
    """A curve of 0.4 is far likelier to be in per cent. Other curves beside it may tell."""
    table, column = records.table, records.columns[_SPOT]
    middle = np.median(np.nan_to_num(records.values[_SPOT]))
    is_impossible = not _LOWEST < middle < _HIGHEST_IN_FILE  # It is refused by its row.
    if (
        is_impossible
        or _USUAL_RATES[0] < middle < _USUAL_RATES[1]
        or says_percent(table, column).any()
    ):
        return
    others = [at for at in range(len(table.columns)) if at not in records.columns.values()]
    others = [at for at in others if table.has_numbers(at)]
    beside = np.array(read_numbers(table, others, options.decimal, signed=True))
    if len(others) > 1 and _USUAL_RATES[0] < np.nanmedian(beside) < _USUAL_RATES[1]:
        return
    raise DataError(
        f"{records.place(_SPOT)}: a rate of {middle:g} would be {100 * middle:g}% a year, so these "
        'may be in per cent. Pass unit="percent", or unit="fraction" if they are not.'
    )


def _check_terms(records: Records, options: Options) -> None:
    terms = records.values[_TERMS]
    later = terms[terms > 12]
    if len(later) and (
        later.max() > _LONGEST_USUAL_TERM or (len(later) > 1 and not (later % 12).any())
    ):
        raise DataError(
            f"{records.place(_TERMS)}: terms up to {later.max():g} may be in months. Pass "
            'term_unit="months", or term_unit="years" if they are not.'
        )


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
    every = np.arange(1, int(terms[-1] + 1e-9) + 1)
    if np.array_equal(terms, every):
        return spot
    growth = np.interp(every, np.append(0, terms), np.append(0, terms * np.log1p(spot)))
    return np.expm1(growth / every)
