"""Deaths, exposures and rates: from files, DataFrames, arrays and the embedded example."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.reading.files import FilePath, example_file
from jaxmort.reading.formats.frames import frame_page
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.mortality.fields import ROLES
from jaxmort.reading.mortality.file_names import Hints
from jaxmort.reading.mortality.meaning import NO_YEAR
from jaxmort.reading.mortality.series.arrays import series_from_arrays
from jaxmort.reading.mortality.series.grouping import UNNAMED
from jaxmort.reading.mortality.series.sense import check_sense
from jaxmort.reading.mortality.sources import as_data, blocks_in, read_paths
from jaxmort.reading.options import Headings, SexCodes, make_options
from jaxmort.reading.steps import check_headings_were_found


def read(
    *paths: FilePath,
    columns: Mapping[str, str] | None = None,
    population: str | None = None,
    sex: str | None = None,
    sex_codes: SexCodes | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    open_group: bool | None = None,
    count_date: str = "mid-year",
    quantity: str | None = None,
    year: int | None = None,
    split_by: Headings = None,
    sum_over: Headings = None,
    year_width: int | None = None,
) -> MortalityData:
    """Read files, folders and zips, and pair deaths with exposures.

    The options are for files that do not say enough themselves.

    Args:
        *paths: Files, folders and zips.
        columns: The heading for each role, as `{"age": "Alter"}`.
        population: The name for tables that have no such column. Default: the file's name.
        sex: The sex for tables that have no such column.
        sex_codes: What numeric codes mean, as `{1: "male", 2: "female"}`.
        decimal: "." or ",", where 1,234 could be either.
        encoding: The encoding of text that is not UTF-8, as "cp1250".
        open_group: Whether the last age is an open group.
        count_date: The date of population counts: "mid-year", "january" or "december".
        quantity: What a matrix holds: "deaths", "exposure", "count", "rate", "qx", "px" or "lx".
        year: The year of tables that have no such column.
        split_by: The heading of a further column, or several. Each label becomes a population.
        sum_over: The heading of a further column, or several, to sum counts over.
        year_width: The years in each period, where years lie five or ten apart: 1, 5 or 10.

    Returns:
        `MortalityData`, whose `notes` name all that was not read.

    Examples:
        >>> jm.example().frame.to_csv("denmark.csv", index=False)
        >>> jm.read("denmark.csv").populations
        ['Denmark']
    """
    return read_paths(paths, make_options(ROLES, locals()), Ledger())


def from_frame(
    frame: pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    population: str | None = None,
    sex: str | None = None,
    sex_codes: SexCodes | None = None,
    open_group: bool | None = None,
    count_date: str = "mid-year",
    decimal: str | None = None,
    quantity: str | None = None,
    year: int | None = None,
    split_by: Headings = None,
    sum_over: Headings = None,
    year_width: int | None = None,
) -> MortalityData:
    """Take a table in any layout that `read` takes.

    Args:
        frame: As a rule with year, age, and deaths with exposure, or rate.
        columns: The heading for each role, as `{"age": "Alter"}`.
        population: The name, if there is no such column.
        sex: The sex, if there is no such column.
        sex_codes: What numeric codes mean, as `{1: "male", 2: "female"}`.
        open_group: Whether the last age is an open group.
        count_date: The date of population counts: "mid-year", "january" or "december".
        decimal: "." or ",", for numbers that are held as text.
        quantity: What a matrix holds, as in `read`.
        year: The year, if there is no such column.
        split_by: Further columns, whose labels become populations.
        sum_over: Further columns, to sum counts over.
        year_width: The years in each period, where years lie five or ten apart: 1, 5 or 10.

    Returns:
        `MortalityData`.

    Examples:
        >>> jm.from_frame(jm.example().frame.query("year > 2000")).series[0]
        <Series Denmark female: ages 0-99+, years 2001-2012>
    """
    checks.instance("frame", frame, pd.DataFrame, "pandas, as a DataFrame")
    options = make_options(ROLES, locals() | {"year": NO_YEAR if year is None else year})
    page, ledger = frame_page("The frame", frame), Ledger()
    try:
        blocks = blocks_in(page, Hints(), options, ledger)
    finally:  # A mistyped heading is the likelier cause of any error.
        check_headings_were_found(options, ledger)
    return as_data(blocks, {page.name}, ledger)


def from_arrays(
    deaths: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    *,
    ages: Iterable[int | str],
    years: Iterable[int | str],
    population: str | Iterable[str] = UNNAMED,
    sex: str | Iterable[str] = "total",
    rate: ArrayLike | None = None,
    open_group: bool | None = None,
    year_width: int | None = None,
) -> MortalityData:
    """Take (age, year) arrays, or (series, age, year) arrays. NaN is a missing cell.

    Args:
        deaths: The numbers of deaths.
        exposure: The person-years at risk.
        ages: The label of each row. Write an open group as "100+".
        years: The label of each column.
        population: A name, or one for each series.
        sex: "female", "male" or "total", or one for each series.
        rate: Death rates, in place of deaths and exposure.
        open_group: Whether the last age is an open group, if its label does not say.
        year_width: The years in each period, where years lie five or ten apart: 1, 5 or 10.

    Returns:
        `MortalityData`.

    Examples:
        >>> deaths, exposure = [[10, 9], [50, 48]], [[1000, 1000], [500, 500]]
        >>> data = jm.from_arrays(deaths, exposure, ages=["60-79", "80+"], years=[2020, 2021])
        >>> data.frame.rate.tolist()
        [0.01, 0.1, 0.009, 0.096]
    """
    given = {"deaths": deaths, "exposure": exposure, "given_rate": rate}
    grids = {name: grid for name, grid in given.items() if grid is not None}
    series = series_from_arrays(grids, ages, years, population, sex, open_group, year_width)
    return MortalityData(tuple(series), tuple(check_sense(series)))


@cache
def example() -> MortalityData:
    """Data to try things on, from Statistics Denmark by way of the R package Epi.

    Returns:
        `MortalityData` for Danish women and men, 1974-2012, at ages 0 to 99+.

    Examples:
        >>> jm.example().series[0]
        <Series Denmark female: ages 0-99+, years 1974-2012>
    """
    with example_file() as path:
        data = read(path)
    return replace(data, sources={"jaxmort example: denmark.csv": data.sources[str(path)]})


def example_town(people: int = 20_000, seed: int = 0) -> MortalityData:
    """A made-up town, whose people are drawn from Denmark's and die at Denmark's rates.

    Args:
        people: How many live there, of both sexes together.
        seed: The seed of the draws.

    Returns:
        `MortalityData` for 1974-2012. Many cells have no deaths, and some have no people.

    Examples:
        >>> jm.example_town().populations
        ['Town']
    """
    random, nation = np.random.default_rng(checks.seed(seed)), example()
    everyone = sum(series.counts.exposure.sum(axis=0) for series in nation)
    share, town = checks.whole("people", people, 10, 10**9) / everyone, []
    for series in nation:
        exposure = random.poisson(share * series.counts.exposure).astype(float)
        deaths = random.poisson(exposure * series.rate).astype(float)
        town.append(replace(series, population="Town", deaths=deaths, exposure=exposure))
    return MortalityData(tuple(town))
