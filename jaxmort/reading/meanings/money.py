"""Amounts with the sign or the code of their currency."""

import re

import numpy as np

from jaxmort.data.errors import DataError, listing
from jaxmort.reading.cells import Column
from jaxmort.reading.formats.regular_text import plain_floats
from jaxmort.reading.layouts.table import Table

_CODES = (
    "eur|usd|gbp|chf|dkk|sek|nok|isk|cad|aud|nzd|jpy|cny|hkd|sgd|krw|inr|zar|brl|mxn|clp|pln|czk|"
    "huf|ron|try|ils"
)
CURRENCY = re.compile(
    r"(?:[a-z]{1,2})?\$|[\u00a3\u00a5\u20a9\u20aa\u20ac\u20b9\u20ba\u20bd\u5186]|"
    rf"(?<![a-z])(?:{_CODES}|euros?|kr|s?fr|z\u0142|k\u010d|ft)(?![a-z])\.?",
    re.I,
)
_SAME = {"\u00a3": "gbp", "\u20ac": "eur", "euro": "eur", "euros": "eur", "us$": "usd"}
# 12.000,- has no cents.
_NO_CENTS = re.compile(r"([.,])[-\u2013]{1,2}$")


def without_currency(table: Table, column: int) -> Column:
    """The column's cells as bare numbers. They must all be in one currency."""
    cells = table.columns[column]
    if cells.dtype.kind == "f" or plain_floats(cells) is not None:
        return cells
    labels = table.labels(column)
    joined = "\n".join(labels.texts)
    signs = {sign.lower().rstrip(".") for sign in CURRENCY.findall(joined)}
    if len({_SAME.get(sign, sign) for sign in signs}) > 1:
        raise DataError(
            f"{table.name}, column {table.headers[column]!r} has amounts in "
            f"{listing(sorted(signs))}. Convert them to one currency."
        )
    if not signs and "-" not in joined:
        return cells
    bare = [_NO_CENTS.sub(r"\g<1>00", CURRENCY.sub("", text).strip()) for text in labels.texts]
    is_changed = np.array(bare, object) != np.array(labels.texts, object)
    # A workbook's own numbers stay as they are stored.
    return np.where(
        is_changed[labels.codes], np.array(bare, object)[labels.codes], np.array(cells, object)
    )
