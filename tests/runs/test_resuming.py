"""A run that is stopped can carry on, and one that has finished can be made again."""

import shutil
import signal
import subprocess
import sys

import pytest

import jaxmort as jm
from jaxmort.runs.jobs import forecast
from tests.cli.test_commands import run
from tests.runs.support import QUICK, in_files, regions, results_in, tables_in
from tests.support import contents, lenient

pytestmark = lenient
KILLED_MIDWAY = """
import os, signal, sys
import jaxmort as jm
from jaxmort.writers.growing import GrowingTable

add, names = GrowingTable.add, []

def add_then_die(table, part):
    add(table, part)
    names.append(table.path.name)
    if names.count("table-rates") == 2:
        os.kill(os.getpid(), signal.SIGKILL)

GrowingTable.add = add_then_die
jm.run_forecasts(*sys.argv[1:], horizon=5, details=2)
"""


@pytest.fixture
def folder(tmp_path):
    return in_files(tmp_path / "in")


@pytest.fixture
def blocks_run(monkeypatch):
    names, run_block = [], forecast.run_block
    monkeypatch.setattr(
        forecast, "run_block", lambda *given: names.append(given[-1].name) or run_block(*given)
    )
    return names


def interrupted(monkeypatch, *arguments, **options):
    def stop_after_a_block(label, done, total):
        if done:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(forecast, "advance", stop_after_a_block)
        jm.run_forecasts(*arguments, **options)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_leaves_the_last_output_and_then_carries_on(tmp_path, folder, blocks_run):
    out = jm.run_forecasts(folder, tmp_path / "out", **QUICK).out
    unbroken, earlier = results_in(out), tables_in(jm.run_forecasts(out=out, **QUICK).out)
    killed = subprocess.run([sys.executable, "-c", KILLED_MIDWAY, folder, out])
    assert killed.returncode == -signal.SIGKILL
    assert tables_in(out) == earlier
    blocks_run.clear()
    jm.run_forecasts(folder, out, resume=True, **QUICK)
    assert sorted(blocks_run) == ["series-1", "series-2"]
    assert results_in(out) == unbroken


@pytest.mark.parametrize(("model", "suffix"), [("auto", "csv"), ("lee-carter", "parquet")])
def test_an_interrupted_run_carries_on(tmp_path, folder, monkeypatch, model, suffix):
    options = {"format": suffix, **QUICK}
    unbroken = results_in(jm.run_forecasts(folder, tmp_path / "a", model, **options).out)
    interrupted(monkeypatch, folder, tmp_path / "b", model, **options)
    jm.run_forecasts(folder, tmp_path / "b", model, resume=True, **options)
    assert results_in(tmp_path / "b") == unbroken


def test_it_refuses_to_carry_on_with_anything_changed(tmp_path, folder, monkeypatch):
    out, first = tmp_path / "out", folder / "R00.csv"
    interrupted(monkeypatch, folder, out, **QUICK)
    with pytest.raises(jm.DataError, match=r"options have changed.*level"):
        jm.run_forecasts(folder, out, level=0.9, resume=True, **QUICK)
    text = first.read_text()
    first.write_text(text.replace("1985", "1984"))
    with pytest.raises(jm.DataError, match=r"inputs have changed.*R00\.csv"):
        jm.run_forecasts(folder, out, resume=True, **QUICK)
    first.write_text(text)
    shutil.copy(first, folder / "more.csv")
    with pytest.raises(jm.DataError, match=r"inputs have changed.*more\.csv"):
        jm.run_forecasts(folder, out, resume=True, **QUICK)
    (folder / "more.csv").unlink()
    assert len(jm.run_forecasts(folder, out, resume=True, **QUICK).summary) == 40


def test_other_data_in_memory_are_a_change_too(tmp_path, monkeypatch):
    interrupted(monkeypatch, jm.from_frame(regions()), tmp_path, **QUICK)
    other = jm.from_frame(regions().assign(deaths=regions().deaths + 1))
    with pytest.raises(jm.DataError, match=r"changed.*data"):
        jm.run_forecasts(other, tmp_path, resume=True, **QUICK)


def test_with_nothing_to_resume_it_says_so_and_starts(tmp_path):
    result = run(tmp_path, "forecast", "--horizon", 3, "--resume")
    assert result.exit_code == 0 and "starts from the beginning" in result.output


def test_a_record_is_replayed_from_anywhere_unless_its_inputs_changed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_files(tmp_path / "in", regions(2))
    options = "--years 1990:2012 --exclude-years 2000,2003 --paths 50 --seed 3 --horizon 4"
    assert run("first", "forecast", "in", *options.split()).exit_code == 0
    monkeypatch.chdir(tmp_path / "in")
    assert run(tmp_path / "again", "replay", "../first/run.json").exit_code == 0
    assert tables_in(tmp_path / "again") == tables_in(tmp_path / "first") != {}
    regions(1).iloc[:-35].to_csv("R00.csv", index=False)
    before = contents(tmp_path / "first")
    with pytest.raises(jm.DataError, match=r"inputs have changed.*R00\.csv"):
        jm.replay(tmp_path / "first")
    assert contents(tmp_path / "first") == before


def test_what_cannot_be_replayed_says_why(tmp_path):
    jm.run_forecasts(jm.example(), tmp_path, **QUICK)
    with pytest.raises(jm.DataError, match="data from memory"):
        jm.replay(tmp_path)
    with pytest.raises(jm.DataError, match=r"no run\.json that can be read"):
        jm.replay(tmp_path / "summary.csv")
