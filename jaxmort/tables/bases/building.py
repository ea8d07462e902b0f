"""The ways to a basis or a scale: from a result, from numbers, or from files."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.core.status import Failure, SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import MAX_HORIZON, MAX_YEAR
from jaxmort.data.tidy_tables import Key
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.reading.bases import ROLES, FoundCells, read_cells
from jaxmort.reading.files import FilePath, one_file
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.mortality.series.grouping import UNNAMED
from jaxmort.reading.options import Headings, Options, SexCodes, make_options
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.basis_result import Basis
from jaxmort.tables.bases.checked_tables import table_of
from jaxmort.tables.bases.scales import Scale, improved
from jaxmort.tables.bases.single_years import table_from
from jaxmort.tables.rate_sources import HasData, RateSource, surfaces

_LARGEST_USUAL_IMPROVEMENT = 0.08
# A scale, one rate for all ages and years, or files; these may be given by sex.
Improvement: TypeAlias = Scale | float | FilePath | Sequence[FilePath] | Mapping[str, FilePath]


def basis(
    source: RateSource | Basis | ArrayLike,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    sex: str | None = None,
    *,
    population: str | None = None,
    scale: Improvement | None = None,
    base_year: int | None = None,
) -> Basis:
    """One-year q by single age and calendar year, as an actuary's tables have it.

    Args:
        source: Data, a fit, a forecast or a projection, whose tables are closed at 120 or where
            `extend_ages` closed them. Or q itself, by `ages` or by (`ages`, `years`).
        ages: The ages of a q that is given itself.
        years: The years that the basis shows, or those of a given q.
        sex: The sex of a given q.
        population: The name of a given q.
        scale: A `Scale`, or one yearly rate, that improves q.
        base_year: The year after which the scale applies.

    Returns:
        A `Basis`.

    Examples:
        >>> table = jm.basis([0.01, 0.02, 1.0], ages=[65, 66, 67], scale=0.02, base_year=2020)
        >>> table.frame.query("year == 2021").q.round(4).tolist()[:2]
        [0.0098, 0.0196]
    """
    if isinstance(source, np.ndarray) or not isinstance(
        source, Basis | MortalityData | Forecast | HasData
    ):
        name = UNNAMED if population is None else checks.label("population", population)
        cells = _cells_of_array(source, ages, years, name)
        table = table_of(cells, parse_sex("total" if sex is None else str(sex)), is_scale=False)
        return _improved(Basis((table,)), scale, base_year)
    if any(label is not None for label in (ages, sex, population)):
        raise DataError(
            "ages, sex and population only label an array of q. To choose part of this source, use "
            "select() instead."
        )
    shown = None if years is None else _year_range(years)
    if not isinstance(source, Basis) and scale is None:
        return _improved(_of_result(source, shown), None, base_year)
    base = source if isinstance(source, Basis) else _of_result(source, None)
    result = _improved(base, scale, base_year)
    if shown is None:
        return result
    return replace(result, tables=tuple(table.showing(shown) for table in result))


def _year_range(years: Iterable[int]) -> range:
    first, last = checks.span("years", years, MAX_YEAR)
    checks.whole("The number of years", last - first + 1, 1, 2 * MAX_HORIZON)
    return range(first, last + 1)


def _of_result(source: RateSource, years: range | None) -> Basis:
    tables, reports = [], []
    for series, make_surface in surfaces(source):
        try:
            tables.append(table := table_from(series, make_surface(), years))
            reports.append(SeriesReport(series.name, None, table.notes, table.doubt))
        except DataError as error:
            reports.append(SeriesReport(series.name, Failure.bad_input(error)))
    report(reports)
    return Basis(tuple(tables))


def _cells_of_array(
    q: ArrayLike, ages: Iterable[int] | None, years: Iterable[int] | None, population: str
) -> FoundCells:
    grid = checks.floats("q", q)
    if not checks.is_several(ages) or not (years is None or checks.is_several(years)):
        raise DataError("An array of q needs a list of its ages, as ages=range(20, 121).")
    axes = [
        checks.floats("ages and years", list(axis)) for axis in (ages, years) if axis is not None
    ]
    if grid.shape != tuple(axis.size for axis in axes):
        sizes = " by ".join(str(axis.size) for axis in axes)
        raise DataError(f"q has shape {grid.shape}, and its ages and years are {sizes}.")
    if np.isnan(grid).any():
        raise DataError(f"q is NaN at age {axes[0][np.argwhere(np.isnan(grid))[0, 0]]:g}.")
    age, *year = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    return FoundCells("q", str(population), None, age, year[0] if year else None, grid.ravel())


def read_basis(
    *paths: FilePath,
    scale: Improvement | None = None,
    base_year: int | None = None,
    sex: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    sex_codes: SexCodes | None = None,
    sheet: Headings = None,
) -> Basis:
    r"""Read tables of q from XTbML, CSV or workbooks.

    Args:
        *paths: The files.
        scale: What improves them: its files, a `Scale`, or one yearly rate.
        base_year: The year after which the scale applies.
        sex: The sex of tables that name none, which otherwise serve both sexes.
        decimal: "." or ",", where 1,234 could be either.
        encoding: The encoding of text that is not UTF-8, as "cp1250".
        columns: The heading for each role: age, sex, population, year, cohort, and q, female or
            male for the values.
        sex_codes: What numeric codes mean, as `{1: "male", 2: "female"}`.
        sheet: The sheet of a workbook, or several. Default: all.

    Returns:
        A `Basis`.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("table.csv").write_text("age,qx\n65,0.01\n66,0.02\n67,1\n")
        >>> jm.read_basis("table.csv", sex="male").frame.q.tolist()
        [0.01, 0.02, 1.0]
    """
    return _improved(Basis(*_read(paths, False, make_options(ROLES, locals()))), scale, base_year)


def read_scale(
    *paths: FilePath,
    sex: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    sex_codes: SexCodes | None = None,
    sheet: Headings = None,
    sign: str | None = None,
) -> Scale:
    r"""Read yearly rates of improvement by age, or by age and year.

    Args:
        *paths: XTbML, CSV or workbooks.
        sex: The sex of tables that name none, which otherwise serve both sexes.
        decimal: "." or ",", where 1,234 could be either.
        encoding: The encoding of text that is not UTF-8, as "cp1250".
        columns: The heading for each role: age, sex, population, year, cohort, and improvement,
            female or male for the values.
        sex_codes: What numeric codes mean, as `{1: "male", 2: "female"}`.
        sheet: The sheet of a workbook, or several. Default: all.
        sign: "improvement" if 0.015 means that mortality falls, or "change" if -0.015 does. A file
            that is mostly negative needs it.

    Returns:
        A `Scale`.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("scale.csv").write_text("age,improvement\n65,0.015\n66,0.014\n")
        >>> jm.read_scale("scale.csv", sex="male").frame.improvement.tolist()
        [0.015, 0.014]
    """
    checks.choice("sign", sign, (None, "improvement", "change"))
    return Scale(*_read(paths, True, make_options(ROLES, locals()), sign))


def _read(
    paths: Sequence[FilePath], is_scale: bool, options: Options, sign: str | None = None
) -> tuple[tuple[AgeYearTable, ...], dict[str, str], tuple[str, ...]]:
    """The tables, each file's hash, and notes on all that was not read."""
    sex, ledger = options.sex, Ledger()
    if len(paths) == 1 and isinstance(paths[0], list | tuple):
        paths = paths[0]
    if not paths:
        raise DataError("Give at least one file.")
    tables: dict[Key, AgeYearTable] = {}
    for source in list(map(one_file, paths)):
        found = list(read_cells(source, options, ledger))
        if sex is not None and all(cells.sex not in (None, sex) for cells in found):
            raise DataError(f"{source.name} says that it is {found[0].sex}, not {sex}. Drop sex.")
        for cells in found:
            _check_kind(cells, is_scale)
            cells = _as_improvement(cells, sign, ledger) if is_scale else cells
            table = table_of(cells, cells.sex or sex or "total", is_scale)
            if tables.setdefault(table.key, table) is not table:
                raise DataError(f"{cells.place} is a second table for {table.name}. Rename one.")
    return tuple(tables.values()), ledger.sources, ledger.close()


def _check_kind(cells: FoundCells, is_scale: bool) -> None:
    """A file that does not say is judged by its oldest ages, where q is high and gains are low."""
    seems_scale = cells.is_scale
    if seems_scale is None and (oldest := cells.value[cells.age >= 100]).size:
        seems_scale = bool(np.median(oldest) < 0.05)
    if seems_scale and not is_scale:
        raise DataError(
            f"{cells.place} holds rates of improvement, not q. Give it as the scale of a base "
            "table, or read it by jm.read_scale."
        )
    if seems_scale is False and is_scale:
        raise DataError(
            f"{cells.place} holds q, not rates of improvement. Read it by jm.read_basis."
        )


def _as_improvement(cells: FoundCells, sign: str | None, ledger: Ledger) -> FoundCells:
    """Some scales give the change in mortality, which is the improvement with the other sign."""
    if sign is not None:
        return cells._replace(value=-cells.value) if sign == "change" else cells
    moving = cells.value[cells.value != 0]
    middle = float(np.median(moving)) if len(moving) else 0.0
    if _LARGEST_USUAL_IMPROVEMENT < middle < 0.5:
        ledger.cautions.append(
            f"{cells.place}: mortality would fall by {middle:.0%} a year. If these are per cent, "
            "divide them by 100."
        )
    if middle >= 0:
        return cells
    doubt = (
        f"{cells.place} is mostly negative, so mortality would rise by {-middle:.2%} a year. Check "
        'its sign: pass sign="change" if it is to fall, or sign="improvement" if it is to rise.'
    )
    if not cells.is_scale:
        raise DataError(doubt)
    ledger.cautions.append(doubt)  # The file itself says that these are improvements.
    return cells


def check_scale(scale: Improvement) -> Scale:
    """The scale that a `scale` argument stands for."""
    if isinstance(scale, Scale):
        return scale
    if isinstance(scale, Mapping):
        scales = [read_scale(path, sex=sex) for sex, path in scale.items()]
        sources = {name: digest for read in scales for name, digest in read.sources.items()}
        notes = tuple(note for read in scales for note in read.notes)
        return Scale(tuple(table for read in scales for table in read), sources, notes)
    if isinstance(scale, str | os.PathLike | Sequence):
        return read_scale(*([scale] if isinstance(scale, str | os.PathLike) else scale))
    if not isinstance(scale, Real):
        raise DataError("scale must be a file, a list of files, a Scale, or one yearly rate.")
    rate = checks.number("scale", scale, -0.5, 0.5, " For 1.5% a year, write 0.015.")
    flat = AgeYearTable(
        f"{100 * rate:g}% a year", "total", range(151), None, np.full((151, 1), rate)
    )
    return Scale((flat,))


def _improved(base: Basis, scale: Improvement | None, base_year: int | None) -> Basis:
    if scale is None:
        if base_year is not None:
            raise DataError("base_year is the year from which a scale applies. Give the scale too.")
        return base
    rates = check_scale(scale)
    base_year = None if base_year is None else checks.whole("base_year", base_year, 1, MAX_YEAR)
    tables = tuple(improved(table, rates, base_year) for table in base)
    return Basis(tables, {**base.sources, **rates.sources}, (*base.notes, *rates.notes))
