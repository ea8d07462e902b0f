import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxmort as jm
from jaxmort.cli.app import app
from tests.valuation.support import SPOT, sult

MEMBERS = (
    "id;name;sex;dob;amount\nX-4711;Søren;1;03/04/1950;12345,6\nX-4712;Åse;2;05/06/1955;23456\n"
)
SPELLING = ["--sex-code", "1=male", "--sex-code", "2=female", "--date-order", "dmy", "--year", 2025]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "members.csv").write_bytes(MEMBERS.encode("cp1252"))
    pd.DataFrame({"Euro": 0.01, "Denmark": SPOT}, range(1, 131)).to_csv("curve.csv")
    sult().write("sult.xml")


def run(*arguments):
    return CliRunner().invoke(app, ["value", *map(str, arguments)], catch_exceptions=False)


def test_it_writes_what_the_library_gives_and_reports_no_member(tmp_path):
    curve = ["--curve", "curve.csv", "--currency", "Denmark"]
    result = run(
        "members.csv", *SPELLING, *curve, "--model", "lee-carter", "--paths", 1000, "--factor", 0.9
    )
    assert result.exit_code == 0, result.output
    members = jm.read_portfolio(
        "members.csv", sex_codes={1: "m", 2: "f"}, date_order="dmy", encoding="cp1252"
    )
    arguments = members, jm.forecast(jm.lee_carter(jm.example())), SPOT, 2025
    value = jm.value(*arguments, paths=1000, factor=0.9)
    pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv"), value.summary, check_dtype=False)
    assert pd.read_csv("out/members.csv").name.tolist() == ["Søren", "Åse"]
    capital = pd.read_csv("out/capital.csv", index_col="method").capital
    for method in ("standard", "run-off", "one-year"):
        expected = jm.longevity_capital(*arguments, method, paths=1000, factor=0.9).summary.capital[
            0
        ]
        assert capital[method] == pytest.approx(expected)
    again = jm.value(members, jm.read_basis("out/basis.csv"), SPOT, 2025).summary.best_estimate[0]
    assert again == pytest.approx(value.summary.best_estimate[0], rel=1e-10)
    page, record = (
        (tmp_path / "out" / name).read_text("utf-8") for name in ("report.html", "run.json")
    )
    assert f"{again:,.0f}" in page and "Value over paths" in page
    assert [text for text in ("X-471", "Søren", "03/04", "12345,6") if text in page + record] == []
    assert {"members.csv", "curve.csv"} < set(json.loads(record)["inputs"])


def test_a_given_table():
    assert run("--basis", "sult.xml", "--interest", 0.05).exit_code == 0
    expected = jm.value(jm.example_portfolio(), sult(), 0.05).summary.best_estimate[0]
    assert pd.read_csv("out/capital.csv").best_estimate.tolist() == [pytest.approx(expected)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("members.csv", "members.csv, line 2"),
        ("--curve curve.csv", "--currency"),
        ("--curve curve.csv --interest 0.03", "not both"),
        ("--basis sult.xml --model auto", "--model does not apply"),
        ("--basis sult.xml --capital one-year", "needs paths"),
        ("--capital huge", "Unknown capital"),
        ("--factor half", "--factor"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, arguments, message):
    result = run(*arguments.split())
    assert (result.exit_code, message in result.output) == (2, True), result.output
    assert not (tmp_path / "out").exists()
