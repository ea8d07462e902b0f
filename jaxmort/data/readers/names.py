"""What a file's name and title say: population, sex, quantity, and HMD's naming scheme."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from jaxmort.data.labels import SEX_OF_WORD

_HMD_NAME = re.compile(
    r"(?:(?P<code>.+)\.)?(?P<cohort>c?)(?P<table>Deaths|Exposures|Mx|[fmb]lt(?:per|coh)|"
    r"Population5?|E0(?:per|coh)|Births)(?:_(?:(?P<ages>\d+)x(?P<years>\d+)|(?P<lexis>lexis)))?"
    r"\.txt",
    re.IGNORECASE,
)
_QUANTITY_WORDS = {
    "deaths": "deaths death dx dxt",
    "exposure": "exposure exposures ex ext expo",
    "rate": "mx mxt rate rates",
    "count": "population pop",
    "e0": "e0",
}
_QUANTITY_OF_WORD = {
    word: quantity for quantity, words in _QUANTITY_WORDS.items() for word in words.split()
}
# HMD's tables by their first letters. The others, Mx and the life tables, hold rates.
_QUANTITY_OF_TABLE = {
    "dea": "deaths",
    "exp": "exposure",
    "pop": "count",
    "bir": "births",
    "e0": "e0",
}
_TITLES = {
    "life expectancy": "e0",
    "births": "births",
    "life tables": "rate",
    "death rates": "rate",
    "deaths": "deaths",
    "exposure": "exposure",
    "population size": "count",
}
_HMD_TITLE = re.compile(rf"(?P<place>[^,\n]+)(?:,[^\n]*?)?,\s*(?P<what>{'|'.join(_TITLES)})", re.I)


class Resolution(NamedTuple):
    """The widths of a table's periods and age groups. The finer of two compares as less."""

    years: int
    ages: int


_SINGLE_YEARS_AND_AGES = Resolution(years=1, ages=1)


@dataclass(frozen=True)
class Hints:
    """Each field is None where the name and title say nothing."""

    population: str | None = None
    sex: str | None = None
    quantity: str | None = None
    kind: str = "period"
    is_hmd: bool = False
    resolution: Resolution = _SINGLE_YEARS_AND_AGES


def name_hints(parts: tuple[str, ...]) -> Hints:
    """Read DNK.Deaths_1x1.txt, DNK/STATS/Deaths_1x1.txt, mxF.txt or EWMale_Dxt_wide.csv."""
    match = _HMD_NAME.fullmatch(parts[-1])
    if match is None or not (match["code"] or match["ages"] or _country_folder(parts)):
        stem = parts[-1].rsplit(".", 1)[0]
        return _word_hints(stem)
    table = match["table"].lower()
    # fltper, mltper and bltper are life tables, with the sex as their first letter.
    is_life_table = table[1:3] == "lt"
    # Population5 is the one table whose name gives its age groups in another way.
    default_age_width = 5 if table.endswith("5") else 1
    return Hints(
        population=match["code"] or _country_folder(parts),
        sex=SEX_OF_WORD[table[0]] if is_life_table else None,
        quantity="lexis" if match["lexis"] else _hmd_quantity(table),
        kind="cohort" if match["cohort"] or table.endswith("coh") else "period",
        is_hmd=True,
        resolution=Resolution(
            years=int(match["years"] or 1), ages=int(match["ages"] or default_age_width)
        ),
    )


def _hmd_quantity(table: str) -> str:
    for prefix, quantity in _QUANTITY_OF_TABLE.items():
        if table.startswith(prefix):
            return quantity
    return "rate"


def _country_folder(parts: tuple[str, ...]) -> str | None:
    if len(parts) > 2 and parts[-2].upper() == "STATS":
        return parts[-3]
    coded = len(parts) > 1 and re.fullmatch(r"(?!HMD$)[A-Z]{3}[A-Z_]{0,5}", parts[-2])
    return parts[-2] if coded else None


def _words(stem: str) -> list[str]:
    """The words of a name, split at punctuation and capitals: EWMale_Dxt gives EW, Male, Dxt."""
    words = re.findall(r"[eE]0[FM]?|\d+x\d+|[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*|\d+", stem)
    # WPP's e0F is two words.
    return [part for word in words for part in re.split(r"(?<=^[eE]0)(?=.)", word)]


def _word_hints(stem: str) -> Hints:
    """The sex and quantity among a name's words. The other words name the population."""
    sex = quantity = None
    other_words = []
    for word in _words(stem):
        lower = word.lower()
        if lower in ("f", "m", "total") or lower.rstrip("s") in ("female", "male", "women", "men"):
            sex = SEX_OF_WORD.get(lower, sex)
        elif lower in _QUANTITY_OF_WORD:
            # The last word wins, so "death_rates" holds rates; but "deaths_pop" holds deaths.
            if quantity is None or not lower.startswith("pop"):
                quantity = _QUANTITY_OF_WORD[lower]
        elif lower not in ("wide", "matrix") and not re.fullmatch(r"\d+x\d+", lower):
            other_words.append(word)
    if sex is None and quantity is None:
        return Hints(population=stem)
    return Hints(population="_".join(other_words) or None, sex=sex, quantity=quantity)


def with_title(hints: Hints, title: str) -> Hints:
    """Add what the lines above the header say. The title wins over a name on the quantity."""
    match = _HMD_TITLE.match(title.strip()[:300])
    if match is None or not (hints.is_hmd or re.search(r"\((period|cohort|abr|1-year)", title)):
        return _with_plain_title(hints, title)
    named_population = hints.population if hints.is_hmd else None
    sex = re.search(r"\),\s*(Females|Males|Total)", title)
    return replace(
        hints,
        population=named_population or match["place"].strip(),
        sex=SEX_OF_WORD[sex[1].lower()] if sex else hints.sex,
        quantity="lexis" if "Lexis" in title else _TITLES[match["what"].lower()],
        kind="cohort" if "(cohort" in title else "period",
        is_hmd=True,
    )


def _with_plain_title(hints: Hints, title: str) -> Hints:
    """Take the quantity from a sheet's name or a first line, unless that is only a mention."""
    first_line, _, _ = title.partition("\n")
    from_title = _word_hints(first_line)
    has_no_other_words = from_title.population is None
    if from_title.quantity and (has_no_other_words or hints.quantity is None):
        return replace(hints, quantity=from_title.quantity)
    return hints
