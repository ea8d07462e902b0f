"""What people write for an age, a year, a sex and a column heading."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from jaxmort.data import vocabulary
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE, MAX_YEAR
from jaxmort.data.vocabulary import without_accents


class Span(NamedTuple):
    """A labelled range. `last` is inclusive, and None when the label gives no end.

    `mark` is "+" for an open age group, or ">" if it was written as over the age before `first`.
    For a year, "+" and "-" are the sides of a border change.
    """

    first: int
    last: int | None = None
    mark: str = ""


SEX_IN_TEXT = {
    word: sex for sex, words in vocabulary.SEXES_IN_TEXT.items() for word in words.split()
}
SEX_OF_WORD = SEX_IN_TEXT | {
    word: sex for sex, words in vocabulary.SEXES_ALONE.items() for word in words.split()
}
_LETTER = r"[^\W\d_]"
_SEX_WORD = re.compile(rf"(?<!{_LETTER})(?:{'|'.join(SEX_IN_TEXT)}|unisex)(?!{_LETTER})", re.I)
TOTALS = frozenset(vocabulary.TOTALS.split())
# A mark that leads to a footnote: *, a raised digit, (p), [note 1] or 1).
_FOOTNOTE = re.compile(
    r"(?<=\S)(?:\s*(?:[*\u2020\u00b9\u00b2\u00b3\u2070-\u2079]+\)?|"
    r"\(\w\)|\[(?:note )?\w\w?\])| \d\))+$"
)
_LONGEST_SHORT_PERIOD = 10

_NUMBER = r"(\d{1,9})(?:[.,]0+)?"
_DASH = r"(?:-|\u2013|\u2014|\u2212|to|bis|tot|til|till|a)"
_AGE_UNITS = re.compile(rf"{vocabulary.YEARS_OF_AGE}|aged?_?|^y_?|(?<=\d) ?y\b(?! m)|\s")
_OPEN = rf"(?:\+|{vocabulary.AND_OVER})"
# R's read.csv turns the headings 7, 1-4 and 110+ into X7, X1.4 and X110.
_R_NAME = re.compile(r"x(?P<first>\d{1,3})(?P<point>\.(?P<last>\d{1,3})?)?")


def squash(text: object) -> str:
    """Lower-case letters and digits alone, so that spelling details do not matter."""
    return re.sub(r"[\W_]+", "", str(text).casefold())


def heading_key(text: object) -> str:
    """A heading without its case, punctuation or bracketed unit."""
    return squash(re.sub(r"\s+[(\[][^)\]]*[)\]]\s*$", "", str(text)))


@lru_cache(maxsize=4096)
def parse_age(label: str) -> Span:
    """Read 7, 1-4, <1, 110+ or "85 and over". An open group has the mark "+"."""
    text = _AGE_UNITS.sub("", without_accents(without_footnote(label).strip(" []")))
    text = text.removeprefix("de")
    if match := re.fullmatch(_NUMBER, text):
        span = Span(int(match[1]))
    elif squash(text).strip("0") in vocabulary.INFANTS.split():
        span = Span(0, 0)
    elif match := re.fullmatch(f"{_NUMBER}{_DASH}(?:{vocabulary.UNDER}){_NUMBER}", text):
        span = Span(int(match[1]), int(match[2]) - 1)
    elif match := re.fullmatch(f"{_NUMBER}{_DASH}{_NUMBER}", text):
        span = Span(int(match[1]), int(match[2]))
    elif match := re.fullmatch(f"(?:{vocabulary.UNDER}){_NUMBER}", text):
        span = Span(0, int(match[1]) - 1)
    elif match := re.fullmatch(f"{_NUMBER}{_OPEN}|(?:>=|\u2265|ge){_NUMBER}", text):
        span = Span(int(match[1] or match[2]), mark="+")
    elif match := re.fullmatch(f"(?:>|over|above|olderthan|morethan){_NUMBER}", text):
        span = Span(int(match[1]) + 1, mark=">")
    elif match := _R_NAME.fullmatch(text):
        last = int(match["last"]) if match["last"] else None
        span = Span(int(match["first"]), last, "+" if match["point"] == "." else "")
    else:
        looks_like_date = re.search(r"\d[-/]\w", text)
        hint = " A spreadsheet may have made it a date." if looks_like_date else ""
        raise DataError(f"{label!r} is not an age; write ages as 7, 1-4 or 85+.{hint}")
    if span.last is not None and span.last < span.first:
        raise DataError(f"the age group {label!r} is reversed; put the lower age first.")
    if max(span.first, span.last or 0) > MAX_AGE:
        raise DataError(f"the age {label!r} is past the limit of {MAX_AGE}; correct it.")
    return span


@lru_cache(maxsize=4096)
def parse_year(label: str) -> Span:
    """Read 2019, 2015-2019 or 2015/19. HMD marks the sides of a border change 1925- and 1925+."""
    # After a year, a digit by itself leads to a footnote, and p or r says provisional or revised.
    text = re.sub(r"(?<=\d{4})( \d| ?[pr])$|^x|\s", "", without_footnote(label).casefold())
    if match := re.fullmatch(f"{_NUMBER}([+-]?)", text):
        span = Span(int(match[1]), mark=match[2])
    elif match := re.fullmatch(f"{_NUMBER}(?:{_DASH}|/){_NUMBER}", text):
        span = Span(int(match[1]), int(match[2]))
        ahead = (int(match[2]) - span.first) % 100
        if (len(match[1]), len(match[2])) == (4, 2) and 0 < ahead <= _LONGEST_SHORT_PERIOD:
            span = Span(span.first, span.first + ahead)
    else:
        raise DataError(f"{label!r} is not a year; write years as 2019 or 2015-2019.")
    if span.last is not None and span.last < span.first:
        raise DataError(f"the period {label!r} is reversed or cut short; write it as 2015-2019.")
    if max(span.first, span.last or 0) > MAX_YEAR:
        raise DataError(f"the year {label!r} is past the limit of {MAX_YEAR}; correct it.")
    return span


def without_footnote(label: str) -> str:
    """A label without the marks at its end."""
    return _FOOTNOTE.sub("", label.strip()) if len(label) < 200 else label


def is_calendar_year(label: str) -> bool:
    """Whether the text is a year or a period that could not be an age."""
    return is_year(label) and parse_year(label).first >= 1000


def is_age(label: str) -> bool:
    """Whether the text can be read as an age."""
    return _parses(parse_age, label)


def is_year(label: str) -> bool:
    """Whether the text can be read as a year or a period."""
    return _parses(parse_year, label)


def _parses(parse: Callable[[str], Span], label: str) -> bool:
    try:
        parse(label)
    except DataError:
        return False
    return True


def parse_sex(label: str) -> str:
    """female, male or total."""
    sex = SEX_OF_WORD.get(squash(without_footnote(label)))
    if sex is not None:
        return sex
    if re.fullmatch(r"\s*\d+([.,]0+)?\s*", label):
        raise DataError(
            f"the sex code {label!r} is ambiguous, since sources number the sexes differently; "
            'write female and male, or pass sex_codes={1: "male", 2: "female"}.'
        )
    raise DataError(
        f"{label!r} is not a sex; write female, male or total (or F, M, T), or say what it means "
        "with sex_codes=."
    )


def sex_in(text: str) -> str | None:
    """The sex that a text is, or the one that it mentions."""
    return SEX_OF_WORD.get(squash(without_footnote(text))) or without_sex(text)[1]


def without_sex(name: str) -> tuple[str, str | None]:
    """A name less the one sex that it mentions, and that sex; as it is, if it has none or two."""
    sexes = {SEX_OF_WORD.get(squash(word)) for word in _SEX_WORD.findall(name)}
    if len(sexes) != 1:
        return name.strip(), None
    separators = " _,-\u2013"
    before, *after = (words.strip(separators) for words in _SEX_WORD.split(name))
    return " ".join(filter(None, [before, *after])), sexes.pop()
