"""What a report says of each series: its notes, and why it is not plausible."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from jaxmort.core.status import NOT_PLAUSIBLE
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.reporting.statuses import is_marked


class Remark(NamedTuple):
    """The notes of a summary's row. `case` names its forecast or model, if there are several."""

    key: Key
    case: str
    doubt: str
    notes: str

    @property
    def name(self) -> str:
        return " ".join(self.key) + (f" ({self.case})" if self.case else "")

    @property
    def text(self) -> str:
        clauses = [self.doubt and f"{NOT_PLAUSIBLE}: {self.doubt}", self.notes]
        return "; ".join(filter(None, clauses))


def remarks_of(summary: pd.DataFrame) -> list[Remark]:
    """One for each row, with the cause and the remedy of a doubt set apart from its other notes."""
    blank = [""] * len(summary)
    cases = summary.get("forecast", summary["model"] if "origin" in summary else blank)
    keys = summary[KEY_COLUMNS].itertuples(index=False, name=None)
    remarks = []
    for key, case, text, has_doubt in zip(
        keys, cases, summary.get("notes", blank), is_marked(summary), strict=True
    ):
        before, _, rest = text.partition(f"{NOT_PLAUSIBLE}: ") if has_doubt else (text, "", "")
        clauses = rest.split("; ")
        others = filter(None, [before.removesuffix("; "), *clauses[2:]])
        remarks.append(Remark(key, case, "; ".join(clauses[:2]), "; ".join(others)))
    return remarks


def names_by_note(remarks: Sequence[Remark], messages: Sequence[str]) -> dict[str, list[str]]:
    """The names of the series that have each note, unless a message has already given it."""
    names: dict[str, list[str]] = {}
    for remark in remarks:
        if remark.notes:
            names.setdefault(remark.notes, []).append(remark.name)
    said = "\n".join(messages)
    return {text: list(dict.fromkeys(noted)) for text, noted in names.items() if text not in said}
