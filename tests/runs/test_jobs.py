"""The library's jobs do what the commands do, and speak Python."""

import json

import pandas as pd
import pytest

import jaxmort as jm
from tests.cli.test_commands import run
from tests.support import contents, lenient, women

FEW = {"sex": "male", "details": 1}


@lenient
@pytest.mark.parametrize(
    ("flags", "job", "arguments"),
    [
        (
            "forecast --horizon 5 --paths 50 --years 1990:2012 --method svd --jump-off observed",
            jm.run_forecasts,
            {"horizon": 5, "paths": 50, "years": (1990, 2012), "method": "svd"}
            | {"jump_off": "observed"},
        ),
        (
            "compare --case slow=--long-term-rate=0.01 --model lee-carter --horizon 5 --paths 50",
            jm.run_comparison,
            {"models": "lee-carter", "cases": {"slow": {"long_term_rate": 0.01}}}
            | {"horizon": 5, "paths": 50},
        ),
        (
            "backtest --origins 2005 --horizon 3",
            jm.run_backtests,
            {"origins": [2005], "horizon": 3},
        ),
        (
            "life-table --group-ages 0,1,5:90:5",
            jm.run_life_tables,
            {"group_ages": [0, 1, *range(5, 95, 5)]},
        ),
        ("old-age --max-age 110", jm.run_old_age, {"max_age": 110}),
        ("linearity --gompertz-ages 50:80", jm.run_linearity, {"gompertz_ages": (50, 80)}),
    ],
)
def test_a_job_writes_the_tables_of_its_command(tmp_path, flags, job, arguments):
    assert run(tmp_path / "command", *flags.split(), "--sex", "male").exit_code == 0
    result = job(out=tmp_path / "job", **arguments, **FEW)
    assert set(result.files) == set(contents(tmp_path / "command")) == set(contents(result.out))
    for name in set(result.files) - {"report.html", "run.json"}:
        ours, theirs = (pd.read_csv(tmp_path / by / name) for by in ("job", "command"))
        pd.testing.assert_frame_equal(
            *(one.drop(columns="notes", errors="ignore") for one in (ours, theirs))
        )


def test_a_job_warns_as_the_library_does_and_keeps_all_that_it_said(tmp_path):
    rows = women(years=(2010, 2012)).frame[["year", "age", "deaths", "exposure"]]
    rows.drop(index=7).assign(office="north").to_csv(tmp_path / "in.csv", index=False)
    with pytest.warns(jm.DataWarning) as caught:
        result = jm.run_life_tables(tmp_path / "in.csv", tmp_path / "out", open_group=True)
    assert "no row for 1 cells" in str(caught[0].message)
    assert any("'office'" in message for message in result.messages)
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert record["messages"] == list(result.messages) and record["options"]["open_group"] is True


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        (jm.run_forecasts, {"link": "logit"}, "link= does not apply to lee-carter"),
        (jm.run_forecasts, {"reference_years": (1990, 2000)}, "need the path of a reference="),
        (jm.run_life_tables, {"method": "svd"}, "method= does not apply"),
        (jm.run_valuation, {"basis": "q.csv", "lookback": 9}, "lookback= does not apply to basis="),
    ],
)
def test_an_option_that_nothing_takes_is_refused(tmp_path, job, options, message):
    with pytest.raises(jm.DataError, match=message):
        job(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
