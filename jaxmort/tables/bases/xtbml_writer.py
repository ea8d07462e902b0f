"""Write XTbML, the format of the Society of Actuaries' tables."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from jaxmort.data.text import printable
from jaxmort.tables.bases.age_year_table import AgeYearTable

_SEX_NAMES = {"female": "Female", "male": "Male", "total": "Unisex"}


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
