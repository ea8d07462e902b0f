"""What a file's name and title say: population, sex, quantity, and HMD's naming scheme."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from jaxmort.data.labels import SEX_OF_WORD
from jaxmort.data.readers.files import File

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
_QUANTITY_OF_WORD = {word: q for q, words in _QUANTITY_WORDS.items() for word in words.split()}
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


@dataclass(frozen=True)
class Hints:
    """Each field is None where the name and title say nothing."""

    population: str | None = None
    sex: str | None = None
    quantity: str | None = None
    kind: str = "period"
    is_hmd: bool = False
    resolution: tuple[int, int] = (1, 1)


def name_hints(parts: tuple[str, ...]) -> Hints:
    """Read DNK.Deaths_1x1.txt, DNK/STATS/Deaths_1x1.txt, mxF.txt or EWMale_Dxt_wide.csv."""
    match = _HMD_NAME.fullmatch(parts[-1])
    if match is None or not (match["code"] or match["ages"] or _country_folder(parts)):
        return _word_hints(parts[-1].rsplit(".", 1)[0])
    table = match["table"].lower()
    quantity = {"dea": "deaths", "exp": "exposure", "pop": "count", "bir": "births"}.get(table[:3])
    return Hints(
        population=match["code"] or _country_folder(parts),
        sex=SEX_OF_WORD[table[0]] if table[1:3] == "lt" else None,
        quantity="lexis" if match["lexis"] else quantity or ("e0" if table[0] == "e" else "rate"),
        kind="cohort" if match["cohort"] or table.endswith("coh") else "period",
        is_hmd=True,
        resolution=(int(match["years"] or 1), int(match["ages"] or (5 if table[-1] == "5" else 1))),
    )


def _country_folder(parts: tuple[str, ...]) -> str | None:
    if len(parts) > 2 and parts[-2].upper() == "STATS":
        return parts[-3]
    coded = len(parts) > 1 and re.fullmatch(r"(?!HMD$)[A-Z]{3}[A-Z_]{0,5}", parts[-2])
    return parts[-2] if coded else None


def _word_hints(stem: str) -> Hints:
    words = re.findall(r"[eE]0[FM]?|\d+x\d+|[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*|\d+", stem)
    words = [part for word in words for part in re.split(r"(?<=^[eE]0)(?=.)", word)]
    sex = quantity = None
    rest = []
    for word in words:
        lower = word.lower()
        if lower in ("f", "m", "total") or lower.rstrip("s") in ("female", "male", "women", "men"):
            sex = SEX_OF_WORD.get(lower, sex)
        elif lower in _QUANTITY_OF_WORD:
            # "population_deaths" holds deaths, and "death_rates" rates.
            quantity = quantity if lower[:3] == "pop" and quantity else _QUANTITY_OF_WORD[lower]
        elif lower not in ("wide", "matrix") and not re.fullmatch(r"\d+x\d+", lower):
            rest.append(word)
    return Hints("_".join(rest) or None if sex or quantity else stem, sex, quantity)


def with_title(hints: Hints, title: str) -> Hints:
    """Add what the lines above the header say. The title wins over a name on the quantity."""
    match = _HMD_TITLE.match(title.strip()[:300])
    if match is None or not (hints.is_hmd or re.search(r"\((period|cohort|abr|1-year)", title)):
        sheet = _word_hints(title.split("\n")[0]) if title else Hints()
        alone = sheet.population is None or hints.quantity is None
        return replace(hints, quantity=(sheet.quantity if alone else None) or hints.quantity)
    sex = re.search(r"\),\s*(Females|Males|Total)", title)
    return replace(
        hints,
        population=(hints.population if hints.is_hmd else None) or match["place"].strip(),
        sex=SEX_OF_WORD[sex[1].lower()] if sex else hints.sex,
        quantity="lexis" if "Lexis" in title else _TITLES[match["what"].lower()],
        kind="cohort" if "(cohort" in title else "period",
        is_hmd=True,
    )


def choose_hmd(files: Iterable[File]) -> tuple[list[File], list[File]]:
    """Split found files into those to read and those to pass over.

    An HMD download holds each population many times. The finest deaths and exposures win, then
    deaths with population counts, then rates, then life tables; period data win over cohort data.
    """
    wanted: list[File] = []
    offers: dict[object, dict[tuple[bool, int, tuple[int, int]], list[File]]] = {}
    files = list(files)
    hints = {file.name: name_hints(file.parts) for file in files}
    for file in files:
        hint = hints[file.name]
        if file.named or not hint.is_hmd:
            wanted.append(file)
            continue
        sets = offers.setdefault(hint.population or file.parts[:-1], {})
        ranks = {"deaths": (0, 1, 5), "exposure": (0, 2, 6), "count": (1,), "rate": (2, 3)}
        for rank in (4,) if hint.sex else ranks.get(hint.quantity or "", ()):
            sets.setdefault((hint.kind != "period", rank, hint.resolution), []).append(file)
    for sets in offers.values():
        whole = [
            key
            for key, group in sets.items()
            if key[1] > 2 or len({hints[file.name].quantity for file in group}) == 2
        ]
        if whole:
            best = min(whole, key=lambda key: (key[1] > 4, *key))
            # Lone deaths or exposures are read together, so that their grids can be compared.
            lone = [key for key in whole if key[1] > 4] if best[1] > 4 else [best]
            wanted += [file for key in lone for file in sets[key]]
    names = {file.name for file in wanted}
    return wanted, [file for file in files if file.name not in names]
