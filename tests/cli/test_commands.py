import hashlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxmort as jm
from jaxmort.cli.app import app
from jaxmort.runs.streaming import forecast_block
from jaxmort.writers import fast_csv
from tests.support import ROOT, SHARED, needs_shared, women

QUICK = ["--horizon", "8", "--paths", "200"]


def run(out, *arguments):
    return CliRunner().invoke(
        app, [*map(str, arguments), "--out", str(out)], catch_exceptions=False
    )


def process(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_forecast_writes_what_the_library_gives(tmp_path):
    women().frame.to_csv(tmp_path / "in.csv", index=False)
    result = run(tmp_path / "out", "forecast", tmp_path / "in.csv", *QUICK, "--seed", 4)
    assert result.exit_code == 0
    future = jm.forecast(jm.lee_carter(women()), 8)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/rates.csv"), future.rates, rtol=1e-10)
    simulated = jm.simulate(future, age=[0, 65], paths=200, seed=4).summary
    written = pd.read_csv(tmp_path / "out/life_expectancy.csv")
    pd.testing.assert_frame_equal(written[simulated.columns], simulated, rtol=1e-10)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/q.csv"), jm.basis(future).frame)
    record = json.loads((tmp_path / "out/run.json").read_text())
    digest = hashlib.sha256((tmp_path / "in.csv").read_bytes()).hexdigest()
    assert (record["seed"], list(record["inputs"].values())) == (4, [{"sha256": digest}])
    assert sorted(record["outputs"]) == sorted(path.name for path in (tmp_path / "out").iterdir())
    page = (tmp_path / "out/report.html").read_text()
    assert "life expectancy at age 65" in page
    assert not re.search(r"<(script|link|img)[^>]* (src|href)=", page[: page.index("plotly.js v")])
    assert len(jm.read(tmp_path)) == 1


@pytest.mark.parametrize(
    ("arguments", "table", "shown"),
    [
        ("forecast --model saint --reference paper", "var", "Improvement in senescent"),
        ("forecast --model bms --terms 2 --bootstrap 5", "periods", "R(S)"),
        (
            "forecast --model m6 --ages 55:89 --clip-cohorts 3 --exclude-years 2011:2012",
            "parameters_by_cohort",
            "gamma",
        ),
        (
            "life-table --extend coherent-kannisto --rule constant",
            "life_table",
            "Period life expectancy at age 0",
        ),
        (
            "life-table --kind cohort --age 80",
            "life_expectancy",
            "Cohort life expectancy at age 80",
        ),
        ("backtest --model lee-carter,li-lee --origins 2000:2004:4 --horizon 5", "ranking", "CRPS"),
        ("old-age --plateau 0.7", "rates", "Plateau by cohort"),
        ("smooth --years 2012 --penalty 100", "rates", "Fitted and observed rates"),
        ("smooth --method gompertz", "parameters", "Parameter b"),
        ("decompose --against male", "contributions", "Contribution of each age"),
        ("life-table --pool-years 5 --level 0.9 --extend gompertz", "life_table", "Lower"),
        ("linearity --sex male", "gains", "Standardised e0"),
    ],
)
def test_each_command_on_the_example(tmp_path, arguments, table, shown):
    quick = QUICK if arguments.startswith("forecast") else []
    result = run(tmp_path, *arguments.split(), *quick)
    assert result.exit_code == 0, result.output
    assert (pd.read_csv(tmp_path / "summary.csv").status == "ok").all()
    assert len(pd.read_csv(tmp_path / f"{table}.csv")) > 1
    assert shown in (tmp_path / "report.html").read_text()


def test_a_reference_from_files_and_targets_from_a_table(tmp_path):
    jm.example().frame.to_csv(tmp_path / "pool.csv", index=False)
    assert (
        run(
            tmp_path / "a",
            "forecast",
            "--model",
            "saint",
            "--reference",
            tmp_path / "pool.csv",
            *QUICK,
        ).exit_code
        == 0
    )
    assert pd.read_csv(tmp_path / "a/parameters.csv").se.notna().any()
    (tmp_path / "goals.csv").write_text("country,year,female,male\nDenmark,2050,87,84\n")
    assert run(tmp_path / "b", "project", "--e0", tmp_path / "goals.csv").exit_code == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "b/life_expectancy.csv").e0, [87, 84])


@needs_shared
def test_the_main_job(tmp_path):
    result = run(tmp_path, "forecast", SHARED / "data/hmd", "--years", "1960:2019")
    assert "summed into 100+" in result.output
    assert len(result.output.splitlines()) < 20
    assert list(pd.read_csv(tmp_path / "summary.csv").status) == ["ok"] * 150
    assert len(pd.read_csv(tmp_path / "life_expectancy.csv").dropna()) == 150 * 50 * 2
    assert (tmp_path / "report.html").stat().st_size < 15e6


@needs_shared
def test_the_world_to_2100(tmp_path):
    folder = SHARED / "data/wpp2019"
    goals = [part for sex in "FM" for part in ("--e0", folder / f"e0{sex}proj.txt")]
    run(tmp_path, "project", folder / "mxF.txt", folder / "mxM.txt", *goals, "--years", "1950:2015")
    assert list(pd.read_csv(tmp_path / "summary.csv").status) == ["ok"] * 496
    assert "No rotation" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowhere.csv", "no file or folder"),
        ("--population Denmrak", "Did you mean 'Denmark'"),
        ("--years 2000:1990", "reversed"),
        ("--years recent", "1960:2019"),
        ("--horizon 0", "--horizon must be"),
        ("--level 95", "0.95"),
        ("--model lee", "lee-carter"),
        ("--model cbd --terms 2", "does not apply"),
        ("--format pdf", "xlsx"),
        ("--years 2011:2012", "too few years"),
    ],
)
def test_bad_input_exits_with_a_message_and_writes_nothing(tmp_path, arguments, message):
    result = run(tmp_path / "out", "forecast", *arguments.split())
    assert result.exit_code == 2
    assert message in result.output
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_names_stay_text(tmp_path, suffix):
    name = '=1+1<script>[red]../"x",\x1b[2J'
    women().frame.assign(population=name).to_csv(tmp_path / "in.csv", index=False)
    result = run(tmp_path / "out", "forecast", tmp_path / "in.csv", *QUICK, "--format", suffix)
    assert "[red]" in result.output
    assert "\x1b" not in result.output
    assert "1<script>" not in (tmp_path / "out/report.html").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out"]
    path = tmp_path / f"out/summary.{suffix}"
    if suffix == "xlsx":
        cell = openpyxl.load_workbook(path).active["A2"]
        assert (cell.data_type, cell.value[:4]) == ("s", "=1+1")
    elif suffix == "csv":
        assert pd.read_csv(path).population[0] == "'" + name.replace("\x1b", " ")
    else:
        assert pd.read_parquet(path).population[0] == name


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_folder_as_it_was(tmp_path, monkeypatch, failure):
    (tmp_path / "mine.txt").write_text("keep")
    run(tmp_path, "forecast", *QUICK)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fail_late(grids, path):
        path.write_text("half a table")
        raise failure

    monkeypatch.setattr(forecast_block, "write_grids", fail_late)
    assert run(tmp_path, "forecast", *QUICK, "--sex", "male").exit_code != 0
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_bulk_csv_keeps_twelve_digits(tmp_path):
    edges = np.r_[
        10.0 ** np.arange(-9, 9), np.nextafter(10.0 ** np.arange(-9, 9), 0), 0.99999999999949
    ]
    values = np.r_[edges, np.exp(np.random.default_rng(0).uniform(-40, 40, 60_000))]
    table = pd.DataFrame(
        {"x": values, "signed": np.where(values > 1, -values, np.nan), "name": "Perú"}
    )
    fast_csv.write_csv(table, tmp_path / "x.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "x.csv"), table, rtol=6e-12, atol=0)


def test_help_imports_neither_jax_nor_pandas():
    done = process("-X", "importtime", "-m", "jaxmort", "forecast", "--help")
    assert "--horizon" in done.stdout
    assert not re.search(r"\| +(jax|pandas)$", done.stderr, re.MULTILINE)
    assert process("-m", "jaxmort", "--version").stdout == f"jaxmort {jm.__version__}\n"


def test_inspect_does_not_import_jax():
    done = process(
        "-X", "importtime", "-m", "jaxmort", "inspect", ROOT / "tests/cases/15_no_year.csv"
    )
    assert re.search(r"\| +pandas$", done.stderr, re.MULTILINE)
    assert not re.search(r"\| +jax$", done.stderr, re.MULTILINE)


def test_the_cache_survives_damage_and_being_unwritable_and_can_be_off(tmp_path):
    def table(folder, *options):
        done = process(
            "-m",
            "jaxmort",
            "life-table",
            "--out",
            tmp_path / "out",
            *options,
            JAXMORT_CACHE_DIR=str(folder),
        )
        assert (done.returncode, len(done.stderr.splitlines())) == (0, 1), done.stderr
        return (tmp_path / "out/life_table.csv").read_bytes()

    cache = tmp_path / "cache"
    expected = table(cache, "--no-cache")
    assert not cache.exists()
    assert table(cache) == table(cache) == expected
    entries = list(cache.glob("kernels/*"))
    assert entries
    for entry in entries:
        entry.write_bytes(b"damaged")
    assert table(cache) == expected
    assert not any(entry.exists() and entry.read_bytes() == b"damaged" for entry in entries)
    assert table(Path(os.devnull) / "cache") == expected


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = run(tmp_path, "forecast", "--scheduler", "tcp://127.0.0.1:1")
    assert (result.exit_code, ".[dask]" in result.output) == (1, True)


def test_a_forecast_that_is_not_plausible_is_marked_everywhere(tmp_path):
    danish = women().frame
    worse = danish.assign(population="Worse", deaths=danish.deaths * 1.025 ** (danish.year - 1974))
    old = danish.query("age >= 50").assign(population="Old")
    pd.concat([danish, old, worse]).drop(columns="rate").to_csv(tmp_path / "data.csv", index=False)
    result = run(tmp_path / "out", "forecast", tmp_path / "data.csv", *QUICK)
    assert result.output.count("Worse female: life expectancy at birth falls by") == 1
    assert "3 of 3 ok, but 1 not plausible" in result.output
    assert list(pd.read_csv(tmp_path / "out/summary.csv").plausible) == [True, True, False]
    page = (tmp_path / "out/report.html").read_text()
    assert "1 of 3 series not plausible" in page
    assert "All 3 series ok" not in page
    assert "<b>Worse female:</b> life expectancy at birth falls by" in page
