"""The hand-written reader and writer, against Arrow's and Polars', each on one thread."""

import io
import os
import re
import tempfile
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import jaxmort as jm
from bench.against_numpy import within
from bench.harness import Race, hundred, workload
from jaxmort.forecasting.forecast_tables import rate_columns
from jaxmort.reading.formats.fixed_width import read_fixed_width
from jaxmort.reading.formats.regular_text import plain_floats, regular_columns
from jaxmort.writers.fast_csv import write_grids

# In a job, every core has a block of its own.
os.environ["POLARS_MAX_THREADS"] = "1"


@workload("csv-writers")
def writers(folder: Path) -> list[Race]:
    """The rates of 100 forecasts. The libraries are given the finished table."""
    import polars

    future, scratch = jm.forecast(jm.lee_carter(hundred(folder))), tempfile.TemporaryDirectory()
    grids = [(projected.key, rate_columns(projected, 1.959963984540054)) for projected in future]
    table = pa.Table.from_pandas(future.rates)
    frame = polars.from_arrow(table)

    def path(name: str) -> Path:
        return Path(scratch.name, name)

    def race(name: str, write: Callable[[Path], object]) -> Race:
        def compare(*_: object) -> str:
            written, theirs = (
                csv.read_csv(path(file))["upper"].to_numpy() for file in ("ours", name)
            )
            return within(written / theirs, 1, 1e-10, "ratios")

        return Race(ours, lambda: write(path(name)), compare, 1, runs=5, name=f"against {name}")

    def ours() -> None:
        write_grids(grids, path("ours"))

    return [
        race("Arrow", lambda target: csv.write_csv(table, target)),
        race("Polars", frame.write_csv),
    ]


@workload("hmd-readers")
def hmd_readers(folder: Path) -> list[Race]:
    """One HMD file. Neither library parses columns of fixed width, so each slices whole lines."""
    import polars
    from pyarrow import compute

    content = (folder / "hmd/SWE.Deaths_1x1.txt").read_bytes()

    def ours() -> np.ndarray:
        return read_fixed_width("SWE", content).cells.cells[-1]

    def by_arrow() -> np.ndarray:
        options = csv.ReadOptions(use_threads=False, skip_rows=3, column_names=["line"])
        lines = csv.read_csv(pa.py_buffer(content), options)["line"]
        cells = compute.ascii_split_whitespace(compute.ascii_trim_whitespace(lines))
        columns = [compute.list_element(cells, column) for column in range(5)]
        parsed = [
            *map(compute.dictionary_encode, columns[:2]),
            *(column.cast("float64") for column in columns[2:]),
        ]
        return parsed[-1].to_numpy()

    def by_polars() -> np.ndarray:
        lines = polars.read_csv(io.BytesIO(content), has_header=False, skip_lines=3).to_series()
        ends = [match.end() for match in re.finditer(r"\S+", lines[110])]
        columns = [
            lines.str.slice(start, end - start).str.strip_chars()
            for start, end in pairwise([0, *ends])
        ]
        parsed = [
            column.cast(polars.Categorical if at < 2 else polars.Float64)
            for at, column in enumerate(columns)
        ]
        return parsed[-1].to_numpy()

    def compare(mine: np.ndarray, theirs: np.ndarray) -> str:
        return within(mine, theirs, 1e-9, "deaths")

    return [
        Race(ours, by_arrow, compare, name="against Arrow"),
        Race(ours, by_polars, compare, name="against Polars"),
    ]


@workload("csv-readers")
def csv_readers(folder: Path) -> Race:
    """A region's CSV file. Ours is Arrow's parser."""
    import polars

    rows = jm.MortalityData(hundred(folder).series[:2]).frame
    text = rows[["population", "sex", "year", "age", "deaths", "exposure"]].to_csv(index=False)

    def ours() -> np.ndarray:
        return [plain_floats(column) for column in regular_columns(text, 1, ",", 6)[4:]][-1]

    def by_polars() -> np.ndarray:
        cells = polars.read_csv(text.encode(), infer_schema=False)
        return cells.select("deaths", "exposure").cast(polars.Float64)["exposure"].to_numpy()

    return Race(
        ours,
        by_polars,
        lambda mine, theirs: within(mine, theirs, 1e-6, "exposures"),
        name="against Polars",
    )
