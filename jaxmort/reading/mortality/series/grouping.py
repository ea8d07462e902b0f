"""Sort records into series, by population and sex."""

import unicodedata
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.reading.layouts.table import Labels
from jaxmort.reading.meanings.records import Records
from jaxmort.reading.meanings.sexes import read_sex, with_letters
from jaxmort.reading.mortality.data_rows import SPLIT_BY, SUMMED_OVER
from jaxmort.reading.mortality.file_names import Hints
from jaxmort.reading.options import Options

UNNAMED = "unnamed"
Chosen: TypeAlias = slice | np.ndarray


class SeriesRecords(NamedTuple):
    """One series, and an index that picks its records out of them all."""

    population: str
    sex: str
    chosen: Chosen


def split_series(records: Records, hints: Hints, options: Options) -> Iterator[SeriesRecords]:
    """The population, sex and records of each series."""
    name = options.population or hints.population or UNNAMED
    populations = _names(records, "population", partial(_population_name, spellings={}), name)
    for role, labels in records.labels.items():
        if role.startswith(SPLIT_BY) and labels.column is not None:
            heading = records.table.headers[labels.column]
            suffixes = labels._replace(texts=[f"({heading} {text})" for text in labels.texts])
            populations = _paired(populations, suffixes)
    sex = options.sex or hints.sex or "total"
    if (words := records.labels.get("sex")) and words.column is not None:
        options = with_letters(options, records.table.headers[words.column], words.texts)
    sexes = _names(records, "sex", partial(read_sex, options=options), sex)
    if len(populations.texts) == 1 and len(sexes.texts) == 1:
        yield SeriesRecords(populations.texts[0], sexes.texts[0], slice(None))
        return
    # One code for each pair of population and sex, so that a single sort groups the records.
    series_codes = populations.codes * len(sexes.texts) + sexes.codes
    order = np.argsort(series_codes, kind="stable")
    series_starts = np.flatnonzero(np.diff(series_codes[order])) + 1
    for chosen in np.split(order, series_starts):
        population_code, sex_code = divmod(int(series_codes[chosen[0]]), len(sexes.texts))
        yield SeriesRecords(populations.texts[population_code], sexes.texts[sex_code], chosen)


def summand_codes(records: Records) -> np.ndarray | None:
    """A code for the part of its cell that each record is, if any columns are summed over."""
    columns = [labels for role, labels in records.labels.items() if role.startswith(SUMMED_OVER)]
    return reduce(_paired, columns).codes if columns else None


def _paired(first: Labels, second: Labels) -> Labels:
    codes, pairs = pd.factorize(first.codes.astype(np.int64) * len(second.texts) + second.codes)
    halves = (divmod(pair, len(second.texts)) for pair in pairs)
    return Labels(codes, [f"{first.texts[left]} {second.texts[right]}" for left, right in halves])


def _names(records: Records, role: str, parse: Callable[[str], str], default: str) -> Labels:
    """Each record's population or sex. Without such a column, one code stands for every record."""
    if role not in records.labels:
        return Labels(np.zeros(1, np.int32), [default])
    codes, names = pd.factorize(np.array(records.parsed(role, parse), dtype=object))
    return Labels(codes.astype(np.int32)[records.labels[role].codes], list(names))


def _population_name(text: str, spellings: dict[str, str]) -> str:
    """Spellings that look alike are one population, under the first of them."""
    if not text:
        raise DataError(
            "the population is empty; name it. (pandas reads Namibia's code NA as missing "
            "unless it is given keep_default_na=False.)"
        )
    tidied = " ".join(unicodedata.normalize("NFC", text).split())
    return spellings.setdefault(tidied.replace("\u2019", "'"), tidied)
