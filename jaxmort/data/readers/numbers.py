"""Numbers as files spell them: missing marks, decimal commas and thousands separators."""

import re
from collections.abc import Sequence

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.readers.cells import Table

MISSING = {
    *("", ".", "..", "...", ":", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"),
    *("not applicable", "not available", "suppressed", "missing"),
}
_SPACERS = " \u00a0\u202f\u2009'\u2019"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    digits = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{grouping}{_SPACERS}]\d{{3}})+)"
    return re.compile(rf"[+-]?(?=[{decimal}]?\d){digits}(?:[{decimal}]\d*)?(?:e[+-]?\d+)?", re.A)


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_STRIP = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}


def is_numeric(text: str) -> bool:
    """Whether the text is a number in either style."""
    return any(style.fullmatch(text.lower()) for style in _STYLES.values())


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> list[np.ndarray]:
    """These columns as floats, NaN where missing. One decimal mark must serve them all."""
    texts = {
        at: table.labels(at) for at in columns if np.asarray(table.columns[at]).dtype.kind != "f"
    }
    mark = decimal or _decimal_mark(table, texts)
    parsed = []
    for at in columns:
        values = _convert(table, at, *texts[at], mark) if at in texts else table.columns[at]
        if (bad := (values < 0) | np.isinf(values)).any():
            row = int(bad.argmax())
            what = "negative" if values[row] < 0 else "infinite"
            raise DataError(
                f"{table.place(row, at)}: {values[row]:g} is {what}. Correct it, or leave the "
                "cell empty if it is unknown."
            )
        parsed.append(values)
    return parsed


def _decimal_mark(table: Table, texts: dict[int, tuple[np.ndarray, list[str]]]) -> str:
    """The mark that the first telling number implies. 1,234 and 1.234 do not tell."""
    doubtful: dict[str, str] = {}
    for at, (codes, labels) in texts.items():
        for code, label in enumerate(labels):
            if "." not in label and "," not in label:
                continue
            fits = [mark for mark, style in _STYLES.items() if style.fullmatch(label.lower())]
            if len(fits) == 1:
                return fits[0]
            if fits and (sign := label[-4]) not in doubtful:
                doubtful[sign] = f"{table.place(int((codes == code).argmax()), at)}: {label!r}"
    # A comma between fields rules out a decimal comma; a semicolon makes one likely.
    unsure = {",": (), ";": (",", ".")}.get(table.delimiter or "", (",",))
    for sign in unsure:
        if sign in doubtful:
            raise DataError(
                f"{doubtful[sign]} is ambiguous: {sign!r} may mark decimals or thousands. "
                'Pass decimal="." or decimal="," (--decimal on the command line).'
            )
    return "."


def _convert(table: Table, at: int, codes: np.ndarray, labels: list[str], mark: str) -> np.ndarray:
    values = np.full(len(labels), np.nan)
    fits, strip = _STYLES[mark].fullmatch, _STRIP[mark]
    for code, label in enumerate(labels):
        text = label.lower().replace("\u2212", "-")
        if fits(text) or text.lstrip("+-") in ("inf", "infinity"):
            values[code] = float(text.translate(strip))
        elif text not in MISSING:
            what = f"does not use {mark!r} for decimals, as" if is_numeric(text) else "is not a"
            raise DataError(
                f"{table.place(int((codes == code).argmax()), at)}: {label[:40]!r} {what} "
                f"{'other numbers here do' if is_numeric(text) else 'number'}. Correct it, or "
                "leave the cell empty if it is unknown."
            )
    return values[codes]
