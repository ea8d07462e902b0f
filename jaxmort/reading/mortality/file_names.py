"""What a file's name and title say: population, sex, quantity, and HMD's naming scheme."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from jaxmort.data import vocabulary
from jaxmort.data.labels import SEX_IN_TEXT, SEX_OF_WORD, is_year, squash
from jaxmort.reading.meanings.units import Kind, Unit, split_unit
from jaxmort.reading.mortality.notation import split_basis, with_plain_symbols

_HMD_NAME = re.compile(
    r"(?:(?P<code>.+)\.)?(?P<cohort>c?)(?P<table>Deaths|Exposures|Mx|[fmb]lt(?:per|coh)|"
    r"Population5?|E0(?:per|coh)|Births)(?:_(?:(?P<ages>\d+)x(?P<years>\d+)|(?P<lexis>lexis)))?"
    r"\.txt",
    re.IGNORECASE,
)
_QUANTITY_WORDS = {
    "deaths": f"deaths death dx dxt {vocabulary.DEATHS}",
    "exposure": "exposure exposures ex ext expo",
    "rate": "mx mxt rate rates",
    "count": f"population pop {vocabulary.POPULATION}",
    "qx": "qx qxt nqx probability probabilities",
    "px": "px",
    "lx": "lx survivors",
    "e0": "e0",
    "improvement": "improvement improvements",
}
_QUANTITY_OF_WORD = {
    word: quantity for quantity, words in _QUANTITY_WORDS.items() for word in words.split()
}
_BASIC_QUANTITIES = ("deaths", "exposure", "rate", "count", "e0")
# By the first letters of an HMD file's name. The others, Mx and the life tables, hold rates.
_HMD_TABLES = {"de": "deaths", "ex": "exposure", "po": "count", "bi": "births", "e0": "e0"}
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
_AGENCY_TITLE = re.compile(
    r"(?P<ssa>United States) life table functions|National Life Tables, (?P<ons>[^,\n]+), period",
    re.IGNORECASE,
)
_DATE_OF_ISSUE = re.compile(
    r"(generat|export|extract|download|publish|releas|modifi|updat|creat|revis)e.*|source\W.*|"
    r"\u00a9.*|\d{4}[-/.]\d\d[-/.]\d\d|\d\d?[-/.]\d\d?[-/.]\d{4}",
    re.IGNORECASE,
)
_HAS_BASIS = re.compile("|".join(["expo", "pop", *vocabulary.POPULATION.split()]), re.IGNORECASE)
_YEAR = re.compile(r"(?<!\d)(?:1[7-9]|2[01])\d\d(?:[-/](?:1[7-9]|2[01])?\d\d)?(?!\d)")


@dataclass(frozen=True)
class Hints:
    """Each field is None where the name and title say nothing."""

    population: str | None = None
    sex: str | None = None
    quantity: str | None = None
    kind: str = "period"
    is_hmd: bool = False
    resolution: tuple[int, int] = (1, 1)  # The widths of its periods and of its age groups.
    unit: Unit | None = None
    # The year or period of a table that has no column for it.
    year: str | None = None
    is_eurostat: bool = False
    is_by_indicator: bool = False
    basis: str = ""  # As in `Heading`.
    # The name for a table whose own headings say all, and so no word about q or units is a hint.
    whole_name: str | None = None
    doubts: tuple[str, ...] = ()


def name_hints(parts: tuple[str, ...]) -> Hints:
    """Read DNK.Deaths_1x1.txt, DNK/STATS/Deaths_1x1.txt, mxF.txt or EWMale_Dxt_wide.csv."""
    match = _HMD_NAME.fullmatch(parts[-1])
    if match is None or not (match["code"] or match["ages"] or _country_folder(parts)):
        stem = parts[-1].rsplit(".", 1)[0]
        return _plain_hints(stem, folder=parts[-2] if len(parts) > 1 else "")
    table = match["table"].lower()
    # fltper, mltper and bltper are life tables, with the sex as their first letter.
    is_life_table = table[1:3] == "lt"
    # Population5 is the one table whose name gives its age groups in another way.
    default_age_width = 5 if table.endswith("5") else 1
    return Hints(
        population=match["code"] or _country_folder(parts),
        sex=SEX_OF_WORD[table[0]] if is_life_table else None,
        quantity="lexis" if match["lexis"] else _HMD_TABLES.get(table[:2], "rate"),
        kind="cohort" if match["cohort"] or table.endswith("coh") else "period",
        is_hmd=True,
        resolution=(int(match["years"] or 1), int(match["ages"] or default_age_width)),
    )


def _plain_hints(stem: str, folder: str) -> Hints:
    hints, words = word_hints(stem), _words(stem)
    doubts = ("its name says cohort, but its years were read as calendar years",)
    kept = [word for word in words if _is_plain(word) and not _is_filler(word)]
    return replace(
        hints,
        sex=hints.sex
        or (SEX_OF_WORD[folder.lower()] if _is_sex(folder) and len(folder) > 1 else None),
        year=_only_year(stem),
        whole_name=stem if all(map(_is_plain, words)) else "_".join(kept) or None,
        doubts=doubts if hints.quantity in ("qx", "lx") and "cohort" in stem.lower() else (),
    )


def _is_sex(word: str) -> bool:
    return word.lower() in ("f", "m", "total") or word.lower() in SEX_IN_TEXT


def _is_plain(word: str) -> bool:
    """Whether a word gives neither a sex, nor counts or rates as the quantity."""
    return not _is_sex(word) and _QUANTITY_OF_WORD.get(word.lower()) not in _BASIC_QUANTITIES


def _is_filler(word: str) -> bool:
    return re.fullmatch(r"wide|matrix|\d+x\d+", word.lower()) is not None


def _country_folder(parts: tuple[str, ...]) -> str | None:
    if len(parts) > 2 and parts[-2].upper() == "STATS":
        return parts[-3]
    coded = len(parts) > 1 and re.fullmatch(r"(?!HMD$)[A-Z]{3}[A-Z_]{0,5}", parts[-2])
    return parts[-2] if coded else None


def _words(stem: str) -> list[str]:
    """The words of a name, split at punctuation and capitals: EWMale_Dxt gives EW, Male, Dxt."""
    words = re.findall(r"[eE]0[FM]?|\d+x\d+|[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*|\d+", stem)
    # WPP's e0F is two words.
    return [piece for word in words for piece in re.split(r"(?<=^[eE]0)(?=.)", word)]


def word_hints(stem: str) -> Hints:
    """The sex, quantity and unit among a name's words. The other words name the population."""
    rest, unit = split_unit(with_plain_symbols(stem))
    basis = ""
    if _HAS_BASIS.search(rest):
        spaced, basis = split_basis(rest.replace("_", " "))
        rest = spaced if basis else rest
    words = _words(rest)
    sex = quantity = None
    other_words = []
    for word, following in pairwise([*words, ""]):
        lower = word.lower()
        if _is_sex(word):
            sex = SEX_OF_WORD[lower]
        elif lower in _QUANTITY_OF_WORD or (lower == "q" and not following.isdigit()):
            quantity = _later_quantity(quantity, word)
        elif not _is_filler(word):
            other_words.append(word)
    if quantity == "qx" and re.search("surviv", stem, re.IGNORECASE):
        quantity = "px"
    if sex is None and quantity is None:
        return Hints(population=stem, unit=unit)
    return Hints("_".join(other_words) or None, sex, quantity, unit=unit, basis=basis)


def _later_quantity(earlier: str | None, word: str) -> str:
    """The last word wins, so "death_rates" holds rates; but not in "deaths_pop" or "qx_rates"."""
    quantity = "Lx" if word == "Lx" else _QUANTITY_OF_WORD.get(word.lower(), "qx")
    is_of_table = earlier in ("qx", "px", "lx") and word.lower().startswith(("rate", "death"))
    is_vague = quantity == "count" or is_of_table or earlier == "improvement"
    return earlier if earlier and is_vague else quantity


def _only_year(text: str) -> str | None:
    """The year or period that the text names, if it names just one."""
    found = _YEAR.findall(_DATE_OF_ISSUE.sub("", text))
    years = {year if is_year(year) else year[:4] for year in found}
    return years.pop() if len(years) == 1 else None


def without_year(population: str, year: str) -> str | None:
    """The name that DK_2011 and DK_2012 share."""
    words = [word for word in re.split(r"[_ -]+", population) if word not in year.split("-")]
    return "_".join(words).removesuffix(year) or None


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
        whole_name=None,
    )


def _with_plain_title(hints: Hints, title: str) -> Hints:
    """Take the quantity from a sheet's name or a first line, unless that is only a mention."""
    lines = [line.strip(' \t,;|"#') for line in title[:2000].splitlines()] or [""]
    from_title = word_hints(lines[0])
    has_no_other_words = from_title.population is None
    is_vaguer = from_title.quantity == "rate" and hints.quantity == "qx" and "mx" not in lines[0]
    if from_title.quantity and (has_no_other_words or hints.quantity is None) and not is_vaguer:
        hints = replace(hints, quantity=from_title.quantity)
    if hints.quantity in ("rate", "deaths", None) and re.search(r"\(n?qx\)", title[:2000]):
        hints = hints if re.search(r"\bn?[ml]x\b", title) else replace(hints, quantity="qx")
    if hints.quantity == "rate" and re.search(r"\bn?qx\b", with_plain_symbols(title[:2000])):
        hints = hints if re.search(r"\bn?mx\b", title) else replace(hints, quantity="qx")
    units = [unit for line in lines if (unit := split_unit(line)[1]) and unit.kind is not Kind.LOG]
    stated = _stated(lines)
    sex_lines = [*lines, *(stated.get(heading, "") for heading in vocabulary.SEX.split())]
    sexes = [
        SEX_OF_WORD[word] for word in map(squash, sex_lines) if word[2:] and word in SEX_OF_WORD
    ]
    agency = _AGENCY_TITLE.search(title[:2000])
    place = agency["ssa"] or agency["ons"] if agency else stated.get("geography")
    bases = [split_basis(line)[1] for line in lines if _HAS_BASIS.search(line)]
    if len(set(sexes)) == 1 and hints.sex not in (None, sexes[0]):
        doubt = f"its name says {hints.sex} and its title {sexes[0]}"
        hints = replace(hints, doubts=(*hints.doubts, doubt))
    return replace(
        hints,
        whole_name=place or hints.whole_name,
        population=place or hints.population,
        basis=hints.basis or next((basis for basis in bases if basis not in ("", "initial")), ""),
        sex=hints.sex or (sexes[0] if len(set(sexes)) == 1 else None),
        unit=hints.unit or (units[0] if units else None),
        year=_only_year(title) or hints.year,
    )


def _stated(lines: list[str]) -> dict[str, str]:
    """What lines such as "Sex","Females" say, by their first cell."""
    pairs = (re.fullmatch(r'(\w+)(?:"?[,;\t]"?|: )([^",;\t]+)', line) for line in lines)
    return {squash(pair[1]): pair[2] for pair in pairs if pair}
