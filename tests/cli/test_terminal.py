import re
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxmort as jm
from jaxmort.cli import terminal
from jaxmort.cli.app import app
from tests.support import women

CAUSE = "the baseline does not rise with age"


def run(folder, *arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--out", str(folder / "out")])
    assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize("width, status", [(80, "the baseline does..."), (200, CAUSE)])
def test_the_cause_of_a_failure_does_not_crowd_out_the_figures(monkeypatch, capsys, width, status):
    monkeypatch.setenv("COLUMNS", str(width))
    table = pd.DataFrame(
        {
            "Population": ["Large", "Small"],
            "Sex": "female",
            "Status": ["ok", CAUSE],
            "Frailty variance": [0.163, None],
            "Last plateau": [0.809, None],
        }
    )
    result = jm.Run(table.rename(columns=str.lower), Path("out"), (), "", table, ())
    terminal.show(result, seconds=1)
    shown = capsys.readouterr().out
    assert status in shown
    assert "0.163" in shown and "0.809" in shown


def test_each_cause_has_a_line_and_each_forecast_its_name(tmp_path):
    danish = women().frame.drop(columns="rate")
    worse = [
        danish.assign(population=name, deaths=danish.deaths * pace ** (danish.year - 1974))
        for name, pace in (("Bad", 1.025), ("Worse", 1.03))
    ]
    pd.concat(worse).to_csv(tmp_path / "in.csv", index=False)
    cases = ["--case", "own=", "--case", "steered=--long-term-rate 0.02 --convergence 2"]
    shown = run(tmp_path, "compare", tmp_path / "in.csv", *cases, "--horizon", 8, "--paths", 200)
    assert "\nNote: own: 2 of 2 forecasts are not plausible. Bad female: life" in f"\n{shown}"
    assert "\nNote: own: Worse female: life expectancy at birth falls" in shown
    page = (tmp_path / "out/report.html").read_text()
    assert "2 of 4 forecasts not plausible" in page
    assert "<b>Worse female (own):</b> life expectancy at birth falls" in page


def test_a_projected_life_expectancy_has_its_year(tmp_path):
    (tmp_path / "goals.csv").write_text("country,year,female,male\nDenmark,2050,87,84\n")
    shown = run(tmp_path, "project", "--e0", tmp_path / "goals.csv")
    assert re.search(r"female +ok +2050 +87\.00", shown)


def test_a_cohort_life_expectancy_is_dated_by_the_year_of_its_age(tmp_path):
    data = women(ages=(62, 99)).open_at(80)
    data.frame.to_csv(tmp_path / "in.csv", index=False)
    assert "Cohort e(x)" in run(tmp_path, "life-table", tmp_path / "in.csv", "--kind", "cohort")
    written = (
        pd.read_csv(tmp_path / "out/life_expectancy.csv").query("age == 65").dropna(subset="ex")
    )
    expected = jm.life_expectancy(data, 65, kind="cohort", years=list(written.year))
    assert len(written) > 20
    assert list(written.ex) == pytest.approx(list(expected.ex))
