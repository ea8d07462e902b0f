"""A forecast in blocks gives what the library gives for the whole batch."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.engine.progress import PROGRESS
from jaxmort.reading.formats import parquet_files
from jaxmort.reading.mortality import large_files
from jaxmort.runs.streaming import spooling
from jaxmort.writers.growing import GrowingTable
from tests.runs.support import QUICK, in_files, regions, tables_in
from tests.support import lenient

pytestmark = lenient


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return in_files(tmp_path_factory.mktemp("regions") / "in")


@pytest.fixture(scope="module")
def expected(folder):
    return tables_in(jm.run_forecasts(folder, folder.parent / "out", **QUICK).out)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("lee-carter", {}),
        ("auto", {}),
        ("li-lee", {}),
        ("li-lee", {"method": "poisson"}),
        ("saint", {}),
        ("product-ratio", {"terms": 2, "smooth": False}),
    ],
)
def test_blocks_give_the_forecast_of_the_whole_batch(tmp_path, folder, model, options):
    counts = []
    token = PROGRESS.set(lambda label, *count: "series" in label and counts.append(count))
    try:
        run = jm.run_forecasts(folder, tmp_path, model, **QUICK, **options)
    finally:
        PROGRESS.reset(token)
    assert counts == [(0, 40), (16, 40), (32, 40), (40, 40)]
    future = jm.forecast(jm.fit(jm.read(folder), model, **options), 5)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "rates.csv"), future.rates, rtol=1e-6)
    bands = jm.simulate(future, age=[55, 65], sampling="exact").summary
    written = pd.read_csv(tmp_path / "life_expectancy.csv")[bands.columns]
    pd.testing.assert_frame_equal(written, bands, atol=0.01 * bands.sd.max())
    np.testing.assert_allclose(run.summary.deviance, future.fit.summary.deviance, rtol=1e-6)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(run.files)


@pytest.fixture
def pieces(monkeypatch):
    """Files count as large from 100 kB. The list gains each one's pieces."""
    found, split = [], spooling.split_by_population
    monkeypatch.setattr(large_files, "LARGE_BYTES", 100_000)
    monkeypatch.setattr(large_files, "_CHUNK_BYTES", 200_000)
    monkeypatch.setattr(parquet_files, "_BATCH_ROWS", 7000)
    monkeypatch.setattr(large_files, "_POPULATIONS_IN_A_PIECE", 4)
    monkeypatch.setattr(
        spooling, "split_by_population", lambda *given: found.append(split(*given)) or found[-1]
    )
    return found


@pytest.mark.parametrize("name", ["all.csv", "all.csv.gz", "all.parquet"])
def test_one_large_file_in_any_order_gives_the_same(tmp_path, expected, pieces, name):
    rows = regions().sort_values(["year", "age"])
    (rows.to_parquet if "parquet" in name else rows.to_csv)(tmp_path / name, index=False)
    assert tables_in(jm.run_forecasts(tmp_path / name, tmp_path / "out", **QUICK).out) == expected
    assert len(pieces[0]) == 4


def test_a_fault_in_a_large_file_is_named_by_its_own_line(tmp_path, pieces):
    rows = regions().astype({"deaths": object})
    rows.loc[30_000, "deaths"] = "many"
    rows.to_csv(tmp_path / "all.csv", index=False)
    with pytest.raises(jm.DataError, match="line 30002, column 'deaths'"):
        jm.run_forecasts(tmp_path / "all.csv", tmp_path / "out", **QUICK)
    assert len(pieces[0]) == 4


def test_deaths_and_exposures_pair_up_across_files(tmp_path, expected):
    for name, other in (("deaths", "exposure"), ("exposure", "deaths")):
        regions().drop(columns=other).to_csv(tmp_path / f"{name}.csv", index=False)
    assert tables_in(jm.run_forecasts(tmp_path, tmp_path / "out", **QUICK).out) == expected


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_block_in_which_every_series_fails_stops_nothing(tmp_path, suffix):
    rows = regions().query("population >= 'R08' or year > 2010")
    run = jm.run_forecasts(jm.from_frame(rows), tmp_path, format=suffix, **QUICK)
    assert (run.summary.status == "ok").tolist() == [False] * 16 + [True] * 24
    assert run.summary.n_params.dtype == "Int64"
    rates = getattr(pd, f"read_{suffix}")(tmp_path / f"rates.{suffix}")
    future = jm.forecast(jm.lee_carter(jm.from_frame(rows)), 5)
    pd.testing.assert_frame_equal(rates, future.rates, rtol=1e-10)
    assert any("16 of 40" in message for message in run.messages)


def test_processes_write_the_same_files_as_threads(tmp_path, folder, expected):
    options = ["--horizon", "5", "--out", tmp_path]
    subprocess.run([sys.executable, "-m", "jaxmort", "forecast", folder, *options], check=True)
    assert tables_in(tmp_path) == expected


@pytest.mark.filterwarnings("ignore")
def test_workers_of_a_cluster_return_only_summaries(tmp_path, folder, expected, monkeypatch):
    import cloudpickle
    from distributed import Client, Future

    returned, result = [], Future.result

    def counted(future, *arguments, **options):
        returned.append(len(cloudpickle.dumps(outcome := result(future, *arguments, **options))))
        return outcome

    monkeypatch.setattr(Future, "result", counted)
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, processes=False, protocol="tcp", **settings) as client:
        jm.run_forecasts(folder, tmp_path, horizon=5, details=0, executor=client)
    assert tables_in(tmp_path) == expected
    assert 0 < sum(returned) < sum(map(len, expected.values())) / 8


def test_the_strategy_for_gpus_streams_too(tmp_path, folder, expected):
    with jm.use_device("cpu", "whole"):
        jm.run_forecasts(folder, tmp_path, **QUICK)
    tables = (pd.read_csv(out / "life_expectancy.csv") for out in (tmp_path, folder.parent / "out"))
    pd.testing.assert_frame_equal(*tables, rtol=1e-6)


def test_a_table_has_every_column_of_any_part(tmp_path):
    table = GrowingTable(tmp_path / "table")
    for text in ("a,b\n1,2\n", 'a,c\n3,"x,y"\n', "a,b\n4,5\n"):
        (tmp_path / "part.csv").write_text(text)
        table.add(tmp_path / "part.csv")
    table.finish(tmp_path / "whole.csv", "csv")
    assert (tmp_path / "whole.csv").read_text() == 'a,b,c\n1,2,\n3,,"x,y"\n4,5,\n'
