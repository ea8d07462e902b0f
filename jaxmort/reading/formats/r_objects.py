"""The tables in R's .rds and .rda files: demogdata, StMoMoData, data frames and matrices.

The file is parsed as data. No R code in it is run.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError, ignoring, import_extra
from jaxmort.data.labels import SEX_OF_WORD, is_age, parse_age, squash
from jaxmort.reading.cells import WrongKind, cell_text
from jaxmort.reading.files import check_expanded
from jaxmort.reading.formats.frames import frame_page
from jaxmort.reading.formats.page import Page
from jaxmort.reading.ledger import Ledger

# Whatever the file held, as the rdata package converts it.
RObject: TypeAlias = Any
_HEAD = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d+\r?\n")
# What the parser takes for each element as it expands them.
_BYTES_OF_NUMBER, _BYTES_OF_TEXT = 48, 400
_KINDS = "demogdata, StMoMoData, a data frame, or a matrix with ages and years as its dimnames"


def is_from_r(content: bytes) -> bool:
    """Whether these bytes, once unpacked, were written by R's save or saveRDS."""
    return _HEAD.match(content) is not None


def read_objects(name: str, content: bytes, ledger: Ledger) -> list[Page]:
    """A page for each object that can be a table, in lists too."""
    rdata = import_extra("rdata", "r")
    suffix = ".rda" if content.startswith(b"RD") else ".rds"
    try:
        with ignoring(module="rdata"):  # It warns of each class that it leaves as a list.
            parsed = rdata.parser.parse_data(
                content, extension=suffix, altrep_constructor_dict=_within_limit(name, rdata)
            )
            saved = rdata.conversion.convert(parsed, default_encoding="utf-8")
    except DataError:
        raise
    except Exception as error:  # It raises many types for a damaged file.
        raise DataError(
            f"{name} is a damaged or truncated R file ({error!r}). Save it again."
        ) from None
    pages = []
    for path, item in _leaves("", saved):
        place = f"{name}, object {path!r}" if path else name
        try:
            pages += _pages_of(place, path, item)
        except WrongKind as error:
            ledger.refuse(place, str(error), error.holds_figures)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            why = (
                error
                if isinstance(error, DataError)
                else f"the object is incomplete or malformed ({error!r})."
            )
            raise DataError(f"{place}: {why}") from None
    if not pages:
        raise WrongKind(f"{name} holds no death rates in {_KINDS}.")
    return pages


def _within_limit(name: str, rdata: ModuleType) -> dict[bytes, Callable[[RObject], RObject]]:
    """R saves 1:1e9 as three numbers. These expand such objects only while they all fit."""
    total = 0.0

    def expand(kind: bytes, construct: Callable[[RObject], RObject], state: RObject) -> RObject:
        nonlocal total
        if kind.startswith(b"compact_"):
            total += abs(state.value[0]) * _BYTES_OF_NUMBER
        elif kind == b"deferred_string":
            total += len(state.value[0].value) * _BYTES_OF_TEXT
        check_expanded(name, total)
        return construct(state)

    usual = rdata.parser.DEFAULT_ALTREP_MAP
    return {kind: partial(expand, kind, construct) for kind, construct in usual.items()}


def _leaves(path: str, item: RObject) -> Iterator[tuple[str, RObject]]:
    """The objects within plain lists, each with its path as R writes it."""
    if isinstance(item, list):
        item = dict(enumerate(item, 1))
    if isinstance(item, dict) and not _is_demogdata(item) and not _is_stmomo(item):
        for key, member in item.items():
            yield from _leaves(f"{path}${key}" if path else str(key), member)
    elif len(getattr(item, "coords", ())) == 3:
        for layer, key in enumerate(item.coords[item.dims[2]].values):
            yield f"{path}${key}".lstrip("$"), item[:, :, layer].drop_vars(item.dims[2])
    else:
        yield path, item


def _is_demogdata(item: RObject) -> bool:
    return isinstance(item, dict) and {"type", "year", "age", "pop"} <= item.keys()


def _is_stmomo(item: RObject) -> bool:
    return isinstance(item, dict) and {"Dxt", "Ext", "ages", "years"} <= item.keys()


def _pages_of(place: str, path: str, item: RObject) -> list[Page]:
    if _is_demogdata(item):
        return list(_from_demogdata(place, item))
    if _is_stmomo(item):
        is_initial = _text(item, "type") == "initial"
        exposure = "initial exposure" if is_initial else "exposure"
        grids = {"deaths": item["Dxt"], exposure: item["Ext"]}
        labels = _labels(_text(item, "label"), _text(item, "series"))
        return [_long_page(place, grids, item["ages"], item["years"], labels)]
    if isinstance(item, pd.DataFrame):
        # Row names are labels only if R did not make them up.
        is_numbered = list(map(cell_text, item.index)) == [str(row + 1) for row in range(len(item))]
        frame = item.reset_index(drop=True) if is_numbered else item
    elif len(getattr(item, "coords", ())) == np.ndim(item) == 2:
        rows, columns = (item.coords[dimension].values for dimension in item.dims)
        frame = pd.DataFrame(np.asarray(item, float), columns=columns)
        frame.insert(0, "", np.asarray(rows, object), allow_duplicates=True)
    else:
        raise WrongKind(f"it is not {_KINDS}.", holds_figures=np.ndim(item) > 1)
    return [replace(frame_page(place, frame, first_row=1), title=path, object_name=path)]


def _from_demogdata(place: str, item: RObject) -> Iterator[Page]:
    """Its `pop` is the exposure."""
    if _text(item, "type") != "mortality" or not item.get("rate"):
        raise WrongKind(f"it is demogdata of {_text(item, 'type')}, with no death rates.")
    exposures = item["pop"] or {}
    for series, rates in item["rate"].items():
        grids = {"rate": rates} | ({"exposure": exposures[series]} if series in exposures else {})
        labels = _labels(_text(item, "label"), str(series))
        name = f"{place}, series {str(series)!r}"
        yield _long_page(name, grids, item["age"], item["year"], labels)


def _text(item: RObject, field: str) -> str:
    return "" if item.get(field) is None else cell_text(np.ravel(item[field])[0])


def _labels(label: str, series: str) -> dict[str, str]:
    """A series is a sex as a rule. Any other becomes part of the population's name."""
    sex = SEX_OF_WORD.get(squash(series))
    labels = {"population": label if sex else f"{label} {series}".strip(), "sex": sex or ""}
    return {role: text for role, text in labels.items() if text}


def _long_page(
    place: str, grids: dict[str, RObject], ages: RObject, years: RObject, labels: dict[str, str]
) -> Page:
    """A row for each cell of these (age, year) matrices."""
    age_labels, year_labels = (list(map(cell_text, np.ravel(axis))) for axis in (ages, years))
    shape = len(age_labels), len(year_labels)
    columns: dict[str, np.ndarray] = {}
    for heading, grid in grids.items():
        if np.shape(grid) != shape:
            raise DataError(
                f"its {heading} matrix has shape {np.shape(grid)}, but there are {shape[0]} ages "
                f"and {shape[1]} years. Mend it in R."
            )
        age_labels[-1] = _open_label(grid, age_labels[-1])
        cells = getattr(grid, "values", grid)
        columns[heading] = np.ma.filled(np.ma.asarray(cells, float), np.nan).ravel()
    if "rate" in columns and "exposure" in columns:  # R divides by an exposure of zero.
        columns["rate"] = np.where(columns["exposure"] == 0, np.nan, columns["rate"])
    axes = {"age": np.repeat(age_labels, shape[1]), "year": np.tile(year_labels, shape[0])}
    frame = pd.DataFrame({**labels, **axes, **columns})
    return replace(frame_page(place, frame, first_row=1), row_word="cell")


def _open_label(grid: RObject, oldest: str) -> str:
    """The vector of ages is numeric, and only a row's name can say that the last is open."""
    if not hasattr(grid, "coords") or grid.dims[0] not in grid.coords:
        return oldest
    name = cell_text(grid.coords[grid.dims[0]].values[-1])
    return name if is_age(name) and name.startswith(oldest) and parse_age(name).mark else oldest
