"""Sexes in cells and in headings: words, the user's codes, letters, and the actuary's x and y."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from jaxmort.data.errors import DataError
from jaxmort.data.labels import parse_sex, squash
from jaxmort.reading.options import Options

# V is a woman in Dutch and a man in Spanish, and M the other way round. The heading tells.
_LETTERS = {
    "geslacht": {"v": "female"},
    "sexe": {"h": "male"},
    "sexo": {"h": "male", "v": "male", "m": "female"},
}
_SYMBOL = re.compile(r"([qpldmeL]) ?[_(]?([xy])\)?", re.I)


def read_sex(text: str, options: Options) -> str:
    """female, male or total, from a word or from one of the user's codes."""
    folded = {code.casefold(): sex for code, sex in options.sex_codes.items()}
    return parse_sex(options.sex_codes.get(text, folded.get(text.casefold(), text)))


def with_letters(options: Options, heading: str, texts: Collection[str]) -> Options:
    """The options with codes for the letters in a column of sexes. The user's own codes win."""
    found, key = {text.casefold() for text in texts}, squash(heading)
    given = {code.casefold() for code in options.sex_codes}
    letters = _LETTERS.get(key, {"h": "male"} if {"h", "f"} <= found else {})
    if key == "sexo" and "f" in found:
        letters = {"h": "male"}
    elif key == "sexo" and found & {"m", "h", "v"} == {"m"} and "m" not in given:
        raise DataError(
            f"In the column {heading!r}, M may be a woman or a man. Say which with sex_codes=."
        )
    elif found & {"h", "v"} & given and "m" in found - given and key != "geslacht":
        # Beside an H or a V that the user has called male, M is the Spanish for a woman.
        other = next(text for text in texts if text.casefold() in {"h", "v"} & given)
        letters = {"m": "female"} if read_sex(other, options) == "male" and "f" not in found else {}
    own = {letter: sex for letter, sex in letters.items() if letter not in given}
    return replace(options, sex_codes=own | dict(options.sex_codes))


def with_sexes_named(headers: Sequence[str], options: Options) -> list[str]:
    """Actuaries write x for a man's age and y for a woman's: qy is then "qx (female)".

    A heading that is one of the user's codes becomes its sex, and a mapped one stays as it is.
    """
    symbols = [_SYMBOL.fullmatch(heading) for heading in headers]
    has_y = any(match and squash(match[0]) in ("qy", "ly") for match in symbols)
    mapped = {squash(heading) for heading in options.columns.values()}
    if not has_y or any(match and squash(match[0]) in mapped for match in symbols):
        codes = {code: sex for code, sex in options.sex_codes.items() if not code.isdigit()}
        return [
            heading if squash(heading) in mapped else codes.get(heading, heading)
            for heading in headers
        ]
    named = [
        f"{match[1]}x ({'female' if match[2] in 'yY' else 'male'})" if match else heading
        for match, heading in zip(symbols, headers, strict=True)
    ]
    has_x = "x" in map(squash, headers) or "y" in mapped
    return ["age" if squash(text) in ("y", "xy") and not has_x else text for text in named]
