"""Judge the columns that play no role: one that would change the result must not pass unseen."""

import difflib
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import squash
from jaxmort.data.vocabulary import without_accents
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.dates import plain_date
from jaxmort.reading.meanings.forms import Form, Roles, matching_columns
from jaxmort.reading.meanings.numbers import DASHES, MISSING
from jaxmort.reading.options import Options
from jaxmort.reading.people.columns import OF_MEMBERS

_DEATH = (
    r"death|\bdied|\bdead\b|deceas|\bdod\b|sterbe|\btod|verstorb|deces|overl[ie]j?d|\bdods?|"
    r"fallec|defunc"
)
_OF_A_RECORD = re.compile(rf"{_DEATH}|\bexit|leav|withdr|austritt|sortie|uittred")
_OF_A_BENEFIT = re.compile(
    rf"{_DEATH}|partner|spouse|widow|surviv|dependa|revers|witwe|ehegatt|hinterbl|conjoint|"
    r"nabestaand|conyug|viud|gtef|index|escalat|increas|revalu|inflat|\b[crl]pi\b|dynami|anpass|"
    r"steiger|toeslag|reguler|retire|\bn[rp][ad]\b|defer|retraite|jubila|\bterm\b|amount|pensi|"
    r"benefit|annuit|rente|betrag|bedrag|montant|\bgmp\b|lump|guarant|garant|frequen|\bfreq|"
    r"zahlweise|periodicit|hyppig|fa[ck]te?u?o?r|loading|\brating|setback|multipl|\bcola\b"
)
# A column that merely names something, as "Pension scheme" or "Partner name".
_A_NAME = re.compile(
    r"\b(sur)?name\b|\bid\b|\bref|number|\bn[or]\b|nummer|code|scheme|\bplan\b|fund|kasse|address|cause"
)
_CURRENCY = re.compile(r"currency|\bccy\b|wahrung|devise|valuta|moneda")
_IS_GONE = re.compile(rf"{_DEATH}|transferred|lapsed|terminated|commuted|surrendered")
_IS_NOT_YET_PAID = re.compile(r"defer|^activ|^actif|^aktiv|anwart|slaper|preserved")
_OF_INCREASES = re.compile(r"(index|escalat|increas|revalu)\w* (type|categor)")
_A_KIND_OF_BENEFIT = re.compile(
    r"^(fixed \d|[crl]pi ?\d*$|j ?& ?s\b|joint.(life|and)|(in )?arrears$|in advance$)", re.I
)
_EMPTY = {*MISSING, *DASHES, "nat", "0", "no", "n", "false"}
_SAMPLE = 2000


def check_other_columns(
    table: Table, form: Form, column_of: Roles, options: Options, ledger: Ledger, *, is_file: bool
) -> None:
    """Refuse those that would change the result, and warn of any other figures in a file."""
    ignored = {at for heading in options.ignore for at in matching_columns(table.headers, heading)}
    refused, doubtful = [], []
    for column, heading in enumerate(table.headers):
        if column in column_of.values() or column in ignored:
            continue
        name = heading or f"column {column + 1}"
        cells = _filled_cells(table, column)
        if cells and _would_matter(heading, cells, form, column_of, is_file):
            refused.append(name)
        elif is_file and table.has_numbers(column) and heading not in _OF_OTHER_FORMS:
            doubtful.append(name)
    free = [role for role in form.fields if role not in column_of]
    nearest = difflib.get_close_matches([*refused, *doubtful, ""][0].lower(), free, 3)
    roles = " or ".join([*nearest, "another column that the manual lists"])
    if refused:
        aside = f"set it aside with ignore={refused!r}" if is_file else "drop it"
        raise DataError(
            f"{table.name}: the column {listing(map(repr, refused))} would change the result, and "
            f"is not used. If it is {roles}, map it: columns={{'ROLE': {refused[0]!r}}}. "
            f"If not, allow for it yourself, and {aside}."
        )
    if doubtful:
        ledger.cautions.append(
            f"{table.name}: the column {listing(map(repr, doubtful))} is not used. If it should "
            f"be, rename it to {roles}. If not, name it in ignore=."
        )


# One file may serve both for a valuation and for a study of experience.
_OF_OTHER_FORMS = {*OF_MEMBERS, "entry_date"}


def _filled_cells(table: Table, column: int) -> list[str]:
    """Some of the distinct cells that say anything."""
    cells: list[str] = []
    for piece in table.pieces(column):
        cells += [text for text in piece.texts[: 2 * _SAMPLE] if text.lower() not in _EMPTY]
        if len(cells) >= _SAMPLE:
            break
    return list(dict.fromkeys(cells))


def _would_matter(
    heading: str, cells: list[str], form: Form, column_of: Roles, is_file: bool
) -> bool:
    words = without_accents(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", heading))
    if "entry_date" in form.fields:
        needs_one = not {"death_date", "exit_date"} <= column_of.keys()
        return needs_one and _has_dates(cells) and _OF_A_RECORD.search(words) is not None
    if _CURRENCY.search(words):
        return len(cells) > 1
    if _is_status(words, cells, column_of):
        return True
    if _is_kind_of_benefit(words, cells):
        return True
    if _A_NAME.search(words) or re.search("status|type|categor", words):
        return False
    if _OF_A_BENEFIT.search(words) or heading == "exit_date":
        return not ("fa" in words and set(cells) == {"1"})  # A factor of 1 changes nothing.
    if _is_misspelt(heading, form.fields.keys() - column_of.keys()):
        return True
    return is_file and _looks_like_benefit(cells, column_of)


def _is_status(words: str, cells: list[str], column_of: Roles) -> bool:
    """Whether it says that some are dead, or that some are not yet paid when no age says so."""
    if len(cells) > 20 or re.search("name|address", words):
        return False
    said = list(map(without_accents, cells))
    is_waiting = "retirement_age" not in column_of and any(map(_IS_NOT_YET_PAID.search, said))
    # A spouse's pension that is in payment is a pension like any other.
    return is_waiting or any(_IS_GONE.match(text) for text in said)


def _is_kind_of_benefit(words: str, cells: list[str]) -> bool:
    """Whether a few labels say how pensions rise, to whom they pass, or when they are paid."""
    if len(cells) > 20 or re.search("name|address|tranche", words):
        return False
    return bool(_OF_INCREASES.search(words)) or any(map(_A_KIND_OF_BENEFIT.search, cells))


def _is_misspelt(heading: str, roles: Collection[str]) -> bool:
    return bool(difflib.get_close_matches(squash(heading), list(map(squash, roles)), cutoff=0.88))


def _has_dates(cells: list[str]) -> bool:
    return any(
        re.search(r"\d{4}|\d+[./-]\w+[./-]\d", text) or plain_date(text) for text in cells[:20]
    )


def _looks_like_benefit(cells: list[str], column_of: Roles) -> bool:
    """Under a heading in any language: retirement ages, rates of increase, or factors."""
    texts = pd.Series(cells).str.replace(",", ".")
    values = pd.to_numeric(texts.str.rstrip("% "), errors="coerce").to_numpy(float)
    if np.isnan(values).any() or len(values) > 30:
        return False
    values = np.where(texts.str.endswith("%"), values / 100, values)
    are_ages = "retirement_age" not in column_of and 55 <= values.min() <= values.max() <= 70
    are_shares = values.min() > 0 and values.max() <= 3 and (values % 1 != 0).any()
    return bool(are_ages or are_shares or (12 in values and set(values) <= {1, 2, 4, 12}))
