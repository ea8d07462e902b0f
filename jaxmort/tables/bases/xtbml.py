"""XTbML, the format of the Society of Actuaries' tables."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.readers.plain import Source
from jaxmort.data.text import printable
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.found_cells import SELECT_TABLE, FoundCells, without_sex

_OTHER_CONTENT = re.compile(r"termination|claim|lapse|selection|remarriage|premium", re.I)
_SEX_NAMES = {"female": "Female", "male": "Male", "total": "Unisex"}


def is_xml(content: bytes) -> bool:
    """Whether the bytes start as XML does, in UTF-8 or UTF-16."""
    return content[:200].translate(None, b"\0\xef\xbb\xbf\xff\xfe").lstrip().startswith(b"<")


def read_xtbml(source: Source) -> Iterator[FoundCells]:
    """Each table in the file."""
    root = _parsed(source)
    content_type = root.findtext("ContentClassification/ContentType", "").strip()
    title = root.findtext("ContentClassification/TableName", "").strip()
    if _OTHER_CONTENT.search(content_type):
        raise DataError(f"{source.name} holds {content_type!r} rates ({title}), and not mortality.")
    tables = root.findall("Table")
    if not tables:
        raise DataError(f"{source.name} holds no XTbML table. Fetch it again.")
    axes = [_axes(source.name, title, table) for table in tables]
    overall = root.findtext("ContentClassification/TableDescription", "")
    for number, (table, names) in enumerate(zip(tables, axes, strict=True), 1):
        description = table.findtext("MetaData/TableDescription", "").strip()
        # One of several tables is told from the others by its own description.
        name = (title or description) if len(tables) == 1 else description or f"{title} {number}"
        sexes = (without_sex(text)[1] for text in (name, description, title, overall))
        place = source.name if len(tables) == 1 else f"{source.name}, table {number}"
        cells = _cells(place, table, names)
        yield FoundCells(
            place,
            population=without_sex(name)[0] or Path(source.name).stem,
            sex=next(filter(None, sexes), None),
            age=cells["age"],
            year=cells.get("year"),
            value=cells["value"],
            is_scale="scale" in content_type.lower() if content_type else None,
        )


def _parsed(source: Source) -> Element:
    # Entities are how an XML file swells to any size, and no XTbML file declares one.
    if b"<!doctype" in source.content.replace(b"\0", b"").lower():
        raise DataError(f"{source.name} is a web page or other XML, not XTbML. Download it again.")
    try:
        root = ElementTree.fromstring(re.sub(rb"^\s+", b"", source.content))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise DataError(f"{source.name} is not whole XML ({error}). Fetch it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _axes(name: str, title: str, table: Element) -> list[str]:
    """From the outermost."""
    axes = [
        (axis.get("id") or axis.findtext("AxisName", "")).strip().lower()
        for axis in table.findall("MetaData/AxisDef")
    ]
    if "duration" in axes:
        raise DataError(f"{name} ({title}) {SELECT_TABLE}")
    axes = [re.sub(r"^(attained|calendar) ?", "", axis) for axis in axes]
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


def write_xtbml(tables: Sequence[AgeYearTable], is_scale: bool, path: Path) -> None:
    """One file, with a table for each series."""
    names = [f"{printable(table.population)} - {_SEX_NAMES[table.sex]}" for table in tables]
    title = names[0] if len(names) == 1 else f"{len(names)} tables"
    code, content_type = ("22", "Projection Scale") if is_scale else ("84", "Population Mortality")
    if not is_scale and any(table.years for table in tables):
        code, content_type = "3", "Generational Mortality"
    root = Element("XTbML")
    about = SubElement(root, "ContentClassification")
    _add(about, TableIdentity=0, ProviderDomain="", ProviderName="jaxmort", TableReference="")
    SubElement(about, "ContentType", tc=code).text = content_type
    _add(about, TableName=title, TableDescription=title, Comments="", KeyWord=content_type)
    for table, name in zip(tables, names, strict=True):
        _add_table(SubElement(root, "Table"), table, name)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add(parent: Element, **children: str | int) -> None:
    for tag, text in children.items():
        SubElement(parent, tag).text = str(text)


def _add_table(parent: Element, table: AgeYearTable, name: str) -> None:
    about = SubElement(parent, "MetaData")
    _add(about, ScalingFactor=0)
    SubElement(about, "DataType", tc="2").text = "Floating Point"
    _add(about, Nation="", TableDescription=name)
    for axis, code, scale_type, span in (
        ("Age", "3", "Age", table.ages),
        ("Year", "2", "Ordinal Date", table.years),
    ):
        if span is not None:
            definition = SubElement(about, "AxisDef", id=axis)
            SubElement(definition, "ScaleType", tc=code).text = scale_type
            _add(
                definition,
                AxisName=axis,
                MinScaleValue=span[0],
                MaxScaleValue=span[-1],
                Increment=1,
            )
    values = SubElement(parent, "Values")
    if table.years is None:
        _add_axis(values, table.ages, table.values[:, 0])
        return
    for age, row in zip(table.ages, table.values, strict=True):
        _add_axis(SubElement(values, "Axis", t=str(age)), table.years, row)


def _add_axis(parent: Element, labels: range, values: np.ndarray) -> None:
    axis = SubElement(parent, "Axis")
    for label, value in zip(labels, values.tolist(), strict=True):
        SubElement(axis, "Y", t=str(label)).text = "" if np.isnan(value) else repr(value)
