"""The tables in XTbML, the format of the Society of Actuaries' tables."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.data.labels import without_sex
from jaxmort.reading.formats.frames import frame_page
from jaxmort.reading.formats.page import Page

# The heading of the values in a file that does not say what they are.
UNSTATED = "q or improvement"
_OTHER_CONTENT = re.compile(r"termination|claim|lapse|selection|remarriage|premium", re.I)


def is_xtbml(content: bytes) -> bool:
    """Whether the bytes start as XTbML does, in UTF-8 or UTF-16."""
    head = content[:4000].translate(None, b"\0\xef\xbb\xbf\xff\xfe").lstrip()
    return head.startswith(b"<") and b"xtbml" in head.lower()


def read_xtbml(name: str, content: bytes) -> Iterator[Page]:
    """Each table as a row for each cell: population, sex, age, year, and q or improvement."""
    root = _parsed(name, content)
    content_type = root.findtext("ContentClassification/ContentType", "").strip()
    title = root.findtext("ContentClassification/TableName", "").strip()
    if _OTHER_CONTENT.search(content_type):
        raise DataError(f"{name} holds {content_type!r} rates ({title}), and not mortality.")
    tables = root.findall("Table")
    if not tables:
        raise DataError(f"{name} holds no XTbML table. Fetch it again.")
    select = [table for table in tables if "duration" in _axis_names(table)]
    tables = [table for table in tables if table not in select]
    if select and len(select) != len(tables):
        raise DataError(
            f"{name} ({title}) is select-and-ultimate, but has no ultimate rates for each table."
        )
    axes = [_axes(name, title, table) for table in tables]
    overall = root.findtext("ContentClassification/TableDescription", "")
    heading = (
        "improvement" if "scale" in content_type.lower() else "q" if content_type else UNSTATED
    )
    for number, (table, axis_names) in enumerate(zip(tables, axes, strict=True), 1):
        description = table.findtext("MetaData/TableDescription", "").strip()
        # One of several tables is told from the others by its own description.
        label = (title or description) if len(tables) == 1 else description or f"{title} {number}"
        sexes = (without_sex(text)[1] for text in (label, description, title, overall))
        place = name if len(tables) == 1 else f"{name}, table {number}"
        frame = pd.DataFrame(_cells(place, table, axis_names)).rename(columns={"value": heading})
        if select:
            frame = _with_select(place, frame, select[number - 1], heading)
        frame["population"] = without_sex(label)[0] or Path(name).stem
        if sex := next(filter(None, sexes), None):
            frame["sex"] = sex
        yield replace(frame_page(place, frame, first_row=1), row_word="cell")


def _with_select(place: str, ultimate: pd.DataFrame, table: Element, heading: str) -> pd.DataFrame:
    """XTbML has select rates by the age at selection, and by durations that mostly count from 1."""
    axes = [re.sub(r"^(issue|select) ?", "", axis) for axis in _axis_names(table)]
    if sorted(axes) != ["age", "duration"] or "year" in ultimate:
        raise DataError(
            f"{place} has select rates by {axes}; jaxmort reads them by age and duration."
        )
    cells = pd.DataFrame(_cells(place, table, axes)).rename(columns={"value": heading})
    cells["duration"] -= cells["duration"].min() == 1
    cells["age"] += cells["duration"]
    return pd.concat([ultimate, cells], ignore_index=True).rename(columns={"age": "attained age"})


def _parsed(name: str, content: bytes) -> Element:
    # Entities are how an XML file swells to any size, and no XTbML file declares one.
    if b"<!doctype" in content.replace(b"\0", b"").lower():
        raise DataError(f"{name} is a web page or other XML, not XTbML. Download it again.")
    try:
        root = ElementTree.fromstring(re.sub(rb"^\s+", b"", content))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise DataError(
            f"{name} is not valid XML, and may be truncated ({error}). Fetch it again."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _axis_names(table: Element) -> list[str]:
    """From the outermost."""
    return [
        (axis.get("id") or axis.findtext("AxisName", "")).strip().lower()
        for axis in table.findall("MetaData/AxisDef")
    ]


def _axes(name: str, title: str, table: Element) -> list[str]:
    axes = [re.sub(r"^(attained|calendar) ?", "", axis) for axis in _axis_names(table)]
    if sorted(axes) not in (["age"], ["age", "year"]):
        raise DataError(
            f"{name} ({title}) has the axes {axes}; jaxmort reads tables by age, or age and year."
        )
    return axes


def _cells(place: str, table: Element, axes: list[str]) -> dict[str, np.ndarray]:
    """A column for each axis, and one of values."""
    rows = []
    for outer in table.findall("Values/Axis"):
        leading = [outer.get("t")] * (len(axes) - 1)
        for cell in outer.iter("Y"):
            try:
                numbers = [int(label or "") for label in (*leading, cell.get("t"))]
                rows.append([*numbers, float((cell.text or "").strip() or "nan")])
            except ValueError:
                at = f"{axes[-1]} {cell.get('t')}"
                raise DataError(f"{place}: {cell.text!r}, at {at}, is not a number.") from None
    scaling = table.findtext("MetaData/ScalingFactor", "").strip() or "0"
    if not rows or not re.fullmatch(r"[0-9](\.0*)?", scaling):
        raise DataError(f"{place} has no values, or a ScalingFactor that is no power of ten.")
    *labels, values = np.array(rows, float).T
    return dict(zip(axes, labels, strict=True)) | {"value": values / 10 ** float(scaling)}
