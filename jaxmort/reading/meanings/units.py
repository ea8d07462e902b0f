"""The units that headings, names and titles give: per 1,000, per cent, thousands, months."""

import math
import re
from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple, TypeAlias


class Kind(Enum):
    """Per so many people; in multiples of so many; a span of time; or a logarithm."""

    PER = auto()
    TIMES = auto()
    TIME = auto()
    LOG = auto()


class Unit(NamedTuple):
    """`words` are as they were written. `size` is how many, or for time how many make a year."""

    kind: Kind
    size: float
    words: str


# The units that a quantity may be in, and what each does to it: 1 multiplies it by the unit's
# size, -1 divides it, and 0 leaves it as it is.
Units: TypeAlias = Mapping[Kind, int]

_SIZES = {"cent": 100, "hundred": 100, "mille": 1e3, "mil": 1e3, "thousand": 1e3, "million": 1e6}
_IN_A_YEAR = {"quarter": 4, "month": 12, "week": 365.25 / 7, "day": 365.25, "dai": 365.25}
_IN_A_YEAR["fortnight"] = 365.25 / 14
# Abbreviations and other languages, by their size.
_OTHER_WORDS = {
    Kind.PER: {
        100: r"prozent|procent|pour ?cent|por ?ciento|per ?cento",
        1e3: r"promille|pour ?mille|por ?mil",
        1e4: r"bps?|basis[ _]?points?",
    },
    Kind.TIMES: {
        1e3: (
            r"tausend|tsd|milliers?|miles|migliaia|duizend|tusinde?|tusental|tusen|"
            r"[kt] ?(?:eur|chf|gbp|usd|dkk|sek|nok|kr)|k ?[\u00a3$\u20ac]|t\u20ac|"
            r"(?:[\u00a3$\u20ac]|eur|chf|gbp|usd) ?k|(?<=[(\[_])k(?=$|[)\]])"
        ),
        1e6: r"mio|mln|millionen|millones|(?:[\u00a3$\u20ac]|eur|chf|gbp|usd) ?mn?|m ?\u20ac|meur",
    },
    Kind.TIME: {
        12: (
            r"p\.?c\.?m\.?|p[./]?m\.?|mths?|mthly|mnths?|mos?|mtl|monat(?:en?|lich\w*)?|mois|"
            r"mensu[ae]l\w*|meses|mes|mes[ei]|mensile|maand(?:en|elijks\w*)?|mnd|mdr?|"
            r"m(?:\u00e5|aa|a)n[ae]d(?:er|lig\w*)?"
        ),
        4: r"qtr(?:ly)?|quartal|trimestr\w+|kwartaal|kvartal",
        365.25 / 7: r"p[./]?w\.?|wkly|wochen?|w\u00f6chentlich\w*|semaines?|semanal",
        365.25: r"tagen?|jours|d[i\u00ed]as|dagen",
    },
}
# As in Monatsrente.
_MONTHLY_PREFIX = r"(?<![a-z])(?P<size>monats|maand|m(?:\u00e5|aa|a)n[ae]ds)(?=[a-z]{4})"
_POWER = r"(?:1e-?[2-6]|10\^-?[2-6]|1(?:00)?k|1(?:[ ,.'_\u00a0]?0){2,6})(?!\d)"
_WHOSE = r"(?:[ _](?:population|persons?|people|inhabitants|lives|live births|person.years))?"
_SPANS = "|".join(_IN_A_YEAR)
_PATTERNS = (
    (
        Kind.PER,
        rf"(?:(?<![a-z])per[ _-]?|/ ?)(?P<size>{_POWER}|{'|'.join(_SIZES)})(?:age)?{_WHOSE}",
    ),
    (Kind.PER, r"(?P<size>%|\u2030|(?<![a-z])pct)"),
    (Kind.TIMES, r"(?<![a-z])(?:in[ _])?(?P<size>hundred|thousand|million|ths)s?"),
    (Kind.TIMES, r"(?<![\d,.])(?<!\d[ '])(?:in[ _])?(?P<size>['\u2019]?000)['\u2019]?s?(?![\d,.])"),
    (Kind.TIMES, rf"(?:(?<![a-z])(?:x|in)|[*\u00d7])[ _]?(?P<size>{_POWER})s?"),
    (Kind.TIMES, rf"(?<![\d,.])(?P<size>{_POWER})(?:s|(?=[)\]])| ?[*\u00d7]? ?(?=[qm](?:x|$)))"),
    (
        Kind.TIME,
        rf"(?<![a-z])(?<!\d[ _])(?:(?:in|per|person|life)[ _-])?(?P<size>{_SPANS})(?:s|ly)?",
    ),
    (Kind.LOG, r"(?<![a-z])(?P<size>log(?:10|it)?|ln)"),
)
# A unit ends with its word, except that 1000 may run on into qx.
_COMPILED = [
    (kind, re.compile(rf"{text}(?:(?![a-z])|(?<![a-z]))", re.I)) for kind, text in _PATTERNS
]
_COMPILED += [
    (
        kind,
        re.compile(
            rf"(?<![^\W\d_])(?:(?:in|en|pro|par|por|per|pr\.?) )?"
            rf"(?P<size>{'|'.join(sizes.values())})(?![^\W\d_])",
            re.I,
        ),
    )
    for kind, sizes in _OTHER_WORDS.items()
]
_COMPILED.append((Kind.TIME, re.compile(_MONTHLY_PREFIX, re.I)))
# Words that suggest a unit. Of these only a percentage is sure enough to be converted.
_SUGGESTIONS = (
    (Kind.PER, 100, "per ?cent|pct"),
    (Kind.TIMES, math.nan, "(?<!2)000|thousand|million"),
    (Kind.TIME, math.nan, r"month|week|quarter|daily|days"),
)


def units_suggested(heading: str) -> list[Unit]:
    """The units that a heading states, and any other that one of its words suggests."""
    rest, stated = without_units(heading)
    found = ((kind, size, re.search(words, rest, re.I)) for kind, size, words in _SUGGESTIONS)
    others = [Unit(kind, size, match[0]) for kind, size, match in found if match]
    return list({unit.kind: unit for unit in (*others, *stated)}.values())


def without_units(text: str) -> tuple[str, list[Unit]]:
    """The text without any of its units, and those."""
    rest, unit = split_unit(text)
    if unit is None:
        return text, []
    rest, others = without_units(rest)
    return rest, [*others, unit]


def split_unit(text: str) -> tuple[str, Unit | None]:
    """The text without its unit, and the unit."""
    for kind, pattern in _COMPILED:
        if match := pattern.search(text):
            rest = f"{text[: match.start()]} {text[match.end() :]}".strip()
            return rest, Unit(kind, _size(kind, match), match[0].strip())
    return text, None


def _size(kind: Kind, match: re.Match[str]) -> float:
    text = match["size"].lower()
    for size, words in _OTHER_WORDS.get(kind, {}).items():
        if re.fullmatch(words, text):
            return size
    if text == "k" or match.re.pattern == _MONTHLY_PREFIX:
        return 1e3 if text == "k" else 12
    named = _SIZES | _IN_A_YEAR | {"%": 100, "pct": 100, "\u2030": 1e3, "ths": 1e3}
    if text in named:
        return named[text]
    if power := re.fullmatch(r"(?:1e|10\^)-?(\d)", text):
        return 10 ** int(power[1])
    return 10 ** text.replace("k", "000").count("0")
