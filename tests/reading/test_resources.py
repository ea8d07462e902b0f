"""Reading leaves the process as it was, and takes memory in proportion to its files."""

import tracemalloc
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.reading import files
from jaxmort.reading.layouts import rows as layout_rows
from tests.support import ROOT


def peak_of_reading(path):
    jm.example()
    tracemalloc.start()
    try:
        found = jm.inspect(path)
        return found, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_workbooks_in_threads_never_swap_or_widen_the_warning_filters(tmp_path):
    for sex, rows in jm.example().select(years=2012).frame.groupby("sex"):
        rows.to_excel(tmp_path / f"{sex}.xlsx", index=False)
    filters, before = warnings.filters, list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        pending = [pool.submit(jm.read, tmp_path) for _ in range(6)]
        while not all(future.done() for future in pending):
            with pytest.raises(UserWarning):
                warnings.warn("still an error", stacklevel=1)
    assert [len(future.result()) for future in pending] == [2] * 6
    assert warnings.filters is filters and filters == before


def test_no_source_file_swaps_the_warning_filters_but_the_command_itself():
    sources = (ROOT / "jaxmort").rglob("*.py")
    assert [path.name for path in sources if "catch_warnings(" in path.read_text()] == [
        "running.py"
    ]


def test_threads_take_turns_at_a_zip(tmp_path, monkeypatch):
    text = jm.example().frame.drop(columns="population").to_csv(index=False)
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for number in range(12):
            archive.writestr(f"place{number}.csv", text)
    members, most, real_open = [], [], zipfile.ZipFile.open

    def counting_open(*arguments):
        members.append(real_open(*arguments))
        most.append(sum(not member.closed for member in members))
        return members[-1]

    monkeypatch.setattr(zipfile.ZipFile, "open", counting_open)
    assert len(jm.read(tmp_path / "all.zip")) == 24
    assert max(most) == 1


def test_a_sparse_grid_is_refused_before_it_is_filled(tmp_path):
    corners = ((1001, 0), (1002, 1), (1999, 149), (2000, 150))
    rows = [f"P{number},{year},{age},1,9\n" for number in range(700) for year, age in corners]
    (tmp_path / "sparse.csv").write_text("population,year,age,deaths,exposure\n" + "".join(rows))
    found, peak = peak_of_reading(tmp_path / "sparse.csv")
    assert "2,800 rows" in found.error and "limit" in found.error
    assert peak < 3e6


def test_a_long_file_takes_under_ten_times_its_size_and_loses_no_digit(tmp_path):
    axes = {"population": list("ABCDEFGH"), "year": range(1800, 2000), "age": range(100)}
    rows = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    exposure = np.random.default_rng(0).uniform(1e3, 1e5, len(rows))
    rows = rows.assign(deaths=exposure * np.exp(rows.age / 12 - 9), exposure=exposure).round(2)
    rows.to_csv(tmp_path / "long.csv", index=False)
    found, peak = peak_of_reading(tmp_path / "long.csv")
    assert peak < 10 * (tmp_path / "long.csv").stat().st_size
    pd.testing.assert_frame_equal(found.data.frame[list(rows)], rows)


def test_packed_columns_still_name_the_line_of_a_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(layout_rows, "_PIECE_CELLS", 5000)
    rows = jm.example().frame.astype({"exposure": object})
    rows.loc[7000, "exposure"] = "many"
    (tmp_path / "in.csv").write_text(rows.to_csv(index=False) + "Source: an office,,,,,,,,x\n")
    with pytest.raises(jm.DataError, match=r"line 7002, column 'exposure'.*'many'"):
        jm.read(tmp_path / "in.csv")


def test_a_file_that_unpacks_past_the_limit(monkeypatch):
    monkeypatch.setattr(
        files, "MAX_FILE_BYTES", (ROOT / "tests/cases/20_gzip.csv.gz").stat().st_size
    )
    with pytest.raises(jm.DataError, match="unpacks past the limit"):
        jm.read(ROOT / "tests/cases/20_gzip.csv.gz")
