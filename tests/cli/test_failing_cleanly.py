"""Commands advise in their own flags, never mix results, and never hang or print a traceback."""

import ast
import json
import os
import re
from pathlib import Path

import openpyxl
import pytest
from typer.testing import CliRunner

import jaxmort as jm
from jaxmort.cli import cluster
from jaxmort.cli.advice import in_flags
from jaxmort.cli.app import _flags_of, app
from jaxmort.engine import clusters
from jaxmort.engine.tasks import run_tasks
from tests.cli.test_commands import QUICK, run
from tests.support import ROOT, contents, women

CASES = ROOT / "tests/cases"
PYTHON = re.compile(r"\bjm\.|\b[a-z_]+=(?:[\"'{(]|True|False|[ .])|[a-z_]{4}\(|\bgroup_ages")


def test_rates_alone_fall_back_to_svd(tmp_path):
    result = run(tmp_path, "forecast", CASES / "19_rates_only_female.csv", *QUICK)
    assert result.exit_code == 0 and "fitted by SVD" in result.output
    refused = run(tmp_path, "forecast", CASES / "19_rates_only_female.csv", "--method", "poisson")
    assert refused.exit_code == 2 and "--method svd" in refused.output


@pytest.mark.parametrize(
    ("case", "advice", "remedy"),
    [
        ("05_points_as_text_female.xlsx", '--decimal ","', ["--decimal", ","]),
        ("14_smoker.csv", "--sum-over Smoker", ["--sum-over", "Smoker"]),
        ("14_smoker.csv", "--split-by Smoker", ["--split-by", "Smoker"]),
        ("15_no_year.csv", "--data-year", ["--data-year", "2012"]),
    ],
)
def test_advice_can_be_followed(tmp_path, case, advice, remedy):
    run_with = lambda *flags: run(tmp_path, "life-table", CASES / case, *flags)  # noqa: E731
    shown = CliRunner().invoke(app, ["inspect", str(CASES / case)]).output
    assert advice in shown and not PYTHON.search(shown + run_with().output)
    assert run_with(*remedy).exit_code == 0


def messages_in(*folders):
    """Every string in the source, with a stand-in for what an f-string fills in."""
    for path in (path for folder in folders for path in (ROOT / "jaxmort" / folder).rglob("*.py")):
        tree = ast.parse(path.read_text())
        inner = (
            n.values if isinstance(n, ast.JoinedStr) else [n.value]
            for n in ast.walk(tree)
            if isinstance(n, ast.JoinedStr | ast.Expr)
        )
        skipped = {id(node) for nodes in inner for node in nodes}
        for node in ast.walk(tree):
            if isinstance(node, ast.JoinedStr):
                yield "".join(map(as_text, node.values))
            elif isinstance(node, ast.Constant) and id(node) not in skipped:
                yield str(node.value)


def as_text(part):
    if isinstance(part, ast.Constant):
        return part.value
    return "'x'" if part.conversion == ord("r") else "1"


# These are raised only for arguments that no command passes.
FOR_PYTHON_ALONE = re.compile(
    r"^jm\.|^a model, such as|must (map|come from|be a model's)|is no path|An array of q|"
    r"[Hh]azard|`\w+` has|label an array|exclude_years=\(1, 1\) leaves|kind=\"poisson\""
)


def test_no_message_that_a_command_can_give_is_in_python():
    commands = ("value", "forecast", "project", "backtest", "life-table", "smooth", "decompose")
    flags = [flag for command in commands for flag in _flags_of(command)]
    folders = ("data", "reading", "core", "models", "forecasting", "tables", "projection")
    folders += ("validation", "runs", "graduation")
    sentences = [text for text in messages_in(*folders) if re.search(r"[a-z]{2} [a-z]+ ", text)]
    # `value` reads three kinds of file, and names their readers' options after them.
    for option, name in {
        "sheet": "member_sheet",
        "unit": "curve_unit",
        "sign": "scale_sign",
    }.items():
        sentences = [re.sub(rf"\b{option}=", f"{name}=", text) for text in sentences]
    advice = [in_flags(text, flags) for text in sentences if not FOR_PYTHON_ALONE.search(text)]
    assert len(advice) > 300
    assert [text for text in advice if PYTHON.search(text) and "(?" not in text] == []
    assert set(re.findall(r"--[a-z][a-z0-9-]+", " ".join(advice))) <= set(flags)


def test_names_from_the_user_are_not_taken_for_advice():
    text = "data/year=2020/long_term_rate.csv, line 3: pass cohort_trend=False"
    assert in_flags(text, _flags_of("value")).startswith("data/year=2020/long_term_rate.csv")
    assert in_flags(text, _flags_of("value")).endswith("pass --no-cohort-trend")


def test_inspect_shows_columns_and_series_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(app, ["inspect", str(CASES / "01_commutation_female.csv")])
    assert result.exit_code == 0 and not contents(tmp_path)
    assert re.search(r"q\(x\) +probability of dying.*M\(x\) +not used.*0-99\+", result.output, re.S)
    assert CliRunner().invoke(app, ["inspect", str(CASES / "18_portal")]).exit_code == 2


def test_a_mapping_for_the_data_is_not_asked_of_the_reference(tmp_path):
    rows = women(ages=(55, 89)).frame
    rows.rename(columns={"age": "Alter"}).to_csv(tmp_path / "fund.csv", index=False)
    rows.to_csv(tmp_path / "country.csv", index=False)
    options = ["--column", "age=Alter", "--model", "saint", "--reference", tmp_path / "country.csv"]
    assert run(tmp_path / "out", "forecast", tmp_path / "fund.csv", *options, *QUICK).exit_code == 0


def test_a_file_that_cannot_be_replaced_rolls_the_others_back(tmp_path, monkeypatch):
    run(tmp_path, "life-table", "--sex", "female")
    (tmp_path / "summary.csv").unlink()
    before, replace = contents(tmp_path), Path.replace

    def as_if_open_in_excel(source, target):
        if target.name == "life_expectancy.csv":
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_if_open_in_excel)
    result = run(tmp_path, "life-table", "--sex", "male")
    assert result.exit_code == 1 and re.search("life_expectancy.csv.*close it", result.output)
    assert contents(tmp_path) == before


def test_a_command_never_reads_its_own_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    women().frame.to_csv("in.csv", index=False)
    for arguments in (["forecast", ".", *QUICK], ["life-table", "."], ["forecast", ".", *QUICK]):
        result = run(".", *arguments)
        assert list(json.loads(Path("run.json").read_text())["inputs"]) == ["in.csv"]
    assert "life_table.csv, from an earlier run" in result.output


def test_a_name_that_xml_forbids_leaves_the_workbook_whole(tmp_path):
    women(years=2012).frame.assign(population="A\uffffB").to_csv(tmp_path / "in.csv", index=False)
    run(tmp_path / "out", "life-table", tmp_path / "in.csv", "--format", "xlsx")
    assert openpyxl.load_workbook(tmp_path / "out/summary.xlsx").active["A2"].value == "A B"


@pytest.fixture
def local_cluster(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(clusters, "_LOOK_EVERY_SECONDS", 0.2)
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0.5)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **settings) as local:
        yield local


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("lost", "message"), [("worker", "no workers left"), ("scheduler", "closed")]
)
def test_a_command_that_loses_its_cluster_says_so(
    tmp_path, monkeypatch, local_cluster, lost, message
):

    from jaxmort.runs.jobs import forecast

    compute = forecast.compute

    def lose_then_compute(*arguments, **options):
        node = local_cluster.scheduler if lost == "scheduler" else local_cluster.workers[0]
        local_cluster.sync(node.close)
        return compute(*arguments, **options)

    monkeypatch.setattr(forecast, "compute", lose_then_compute)
    result = run(tmp_path, "forecast", "--scheduler", local_cluster.scheduler_address)
    assert result.exit_code == 1 and message in result.output and "Traceback" not in result.output


@pytest.mark.filterwarnings("ignore")
def test_work_that_kills_its_workers_is_one_clear_error():
    import dask
    from distributed import Client

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        Client(n_workers=1, **settings) as client,
        pytest.raises(jm.ClusterError, match="died"),
    ):
        list(run_tasks(os._exit, [1], client))
