"""What all functions and results have in common."""

import inspect
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxmort as jm
from jaxmort.cli.app import app
from tests.support import adults, lenient, quietly

STUDY = {"start": "2008-01-01", "end": "2012-12-31"}


@cache
def fit():
    return jm.lee_carter(adults())


@cache
def future():
    return jm.forecast(fit(), 10)


def fund():
    return jm.example_portfolio(30).query("age > 66")


def goals():
    return pd.DataFrame(
        {"population": "Denmark", "sex": ["female", "male"], "year": 2050, "e0": 88}
    )


def written(frame):
    frame.to_csv("in.csv", index=False)
    return "in.csv"


RESULTS = {
    "MortalityData": adults,
    "Fit": fit,
    "Forecast": future,
    "Simulation": lambda: jm.simulate(future(), paths=20),
    "Comparison": lambda: jm.compare({"a": future()}, kind="period"),
    "Backtest": lambda: jm.backtest(adults(), ["lee-carter"], [2005, 2008], 3),
    "Projection": lambda: jm.project_to_e0(jm.lee_carter(jm.example()), goals()),
    "Targets": lambda: jm.read_e0(written(goals())),
    "Inspection": lambda: jm.inspect(written(adults().frame)),
    "Basis": lambda: jm.basis(future()),
    "Scale": lambda: jm.improvement_scale(future()),
    "Valuation": lambda: jm.value(fund(), jm.basis(future()), 0.03),
    "Capital": lambda: jm.longevity_capital(fund(), future(), 0.03),
    "Experience": lambda: jm.experience(adults(), future()),
    "ExperienceFit": lambda: jm.fit_experience(jm.example_records(2000), future(), **STUDY),
    "Run": lambda: jm.run_life_tables(years=2012, details=0),
}


def test_every_kind_of_result_is_tried():
    kinds = {name for name in jm.__all__ if hasattr(getattr(jm, name), "_repr_html_")}
    assert kinds - {"Curve", "Assumptions"} == RESULTS.keys()


@lenient
@pytest.mark.parametrize("kind", RESULTS)
def test_every_result_selects_shows_a_table_and_converts(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = RESULTS[kind]()
    men = result.select("Denmark", "male")
    assert type(men) is type(result) and "<table" in men._repr_html_()
    assert "female" not in men._repr_html_() or kind == "Inspection"
    assert repr(men) != repr(result) or kind == "Inspection"
    with pytest.raises(jm.DataError, match="Mars"):
        result.select("Mars")
    tables = [name for name in dir(result) if isinstance(getattr(result, name, 0), pd.DataFrame)]
    for name in (name for name in tables if not name.startswith("_")):
        table, arrays = getattr(result, name), result.to_xarray(name)
        for column in table.select_dtypes(float).dropna(axis=1, how="all"):
            if column in arrays.data_vars:
                assert float(arrays[column].sum()) == pytest.approx(table[column].sum()), name
    assert len(result.to_xarray().data_vars) > 0


def test_a_fit_as_arrays_has_its_own_equation():
    arrays = fit().to_xarray()
    assert arrays.rate.dims == ("population", "sex", "year", "age")
    np.testing.assert_allclose(np.log(arrays.rate) - arrays.a - arrays.b * arrays.k, 0, atol=1e-12)


def test_the_parts_of_a_valuation_add_up_on_every_path():
    whole = jm.value(
        fund().assign(partner_fraction=0), jm.forecast(fit(), correlation="all"), 0.03, paths=9
    )
    parts = [whole.select(sex=sex).draws for sex in ("female", "male")]
    np.testing.assert_allclose(sum(parts), whole.draws, rtol=1e-6)


def test_four_functions_name_and_default_their_arguments_alike():
    for function in (jm.life_table, jm.life_expectancy, jm.simulate, jm.compare):
        parameters = inspect.signature(function).parameters
        assert [parameters[name].default for name in ("age", "years", "kind", "level")] == [
            None
        ] * 4
    asked = {"age": [60, 70], "years": (2014, 2015), "kind": "cohort"}
    tables = jm.life_table(future(), **asked).query("age == start_age")
    expected = jm.life_expectancy(future(), **asked).sort_values(["sex", "age"], kind="stable")
    compared = jm.compare({"a": future()}, **asked, paths=20).frame.query("measure != 'annuity'")
    np.testing.assert_allclose(tables.ex, expected.ex)
    np.testing.assert_allclose(compared.value, expected.ex, rtol=1e-6)
    youngest = adults().frame.age.min()
    assert (
        set(jm.life_expectancy(future()).age)
        == set(jm.simulate(future(), paths=9).summary.age)
        == {youngest}
    )


def test_compare_warns_of_another_level():
    narrow = {"narrow": jm.forecast(fit(), 3, level=0.8)}
    with pytest.warns(jm.DataWarning, match="'narrow' at 80%.*level=0.8"):
        assert jm.compare(narrow, kind="period").level == 0.95
    assert jm.compare(narrow, kind="period", level=0.8).level == 0.8


@pytest.mark.parametrize(
    "options", [{"paths": 500}, {"sampling": "exact"}, {"sampling": "exact", "kind": "cohort"}]
)
def test_further_bands_are_those_of_their_own_level(options):
    with quietly():
        both = jm.simulate(future(), age=65, years=2020, other_levels=[0.5], **options).summary
        wide, narrow = (
            jm.simulate(future(), age=65, years=2020, level=one, **options).summary
            for one in (0.95, 0.5)
        )
    pd.testing.assert_frame_equal(both[wide.columns], wide, rtol=1e-9)
    np.testing.assert_allclose(
        both[["lower_50", "upper_50"]], narrow[["lower", "upper"]], atol=2e-3
    )


def test_a_fit_serves_where_a_forecast_is_needed():
    for call in (
        lambda given: jm.simulate(given, years=2020, paths=9).draws,
        lambda given: jm.value(fund(), given, 0.03, paths=9).draws,
        lambda given: jm.experience(adults(), given).summary.ratio,
        lambda given: len(jm.plot.fan(given).axes),
    ):
        np.testing.assert_array_equal(call(fit()), call(jm.forecast(fit())))
    for call in (jm.extend_ages, jm.plot.excess, jm.plot.improvement):
        with pytest.raises(jm.DataError, match=r"jm\.forecast\(fit"):
            call(fit())


def test_a_fit_that_is_used_as_in_other_libraries_says_what_to_type():
    with pytest.raises(TypeError, match=r"Write fit\.summary,"):
        fit().summary()
    with pytest.raises(AttributeError, match=r"Write jm\.forecast\(fit"):
        fit().forecast()
    plain = pickle.loads(pickle.dumps(fit().summary))
    assert type(plain) is type(fit().summary.head()) is pd.DataFrame
    pd.testing.assert_frame_equal(plain, fit().summary)
    pd.testing.assert_frame_equal(plain.where(plain.isna(), fit().summary), plain)


def test_assumptions_are_reused_printed_and_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = {"long_term_rate": pd.Series({60: 0.02, 90: 0.01}), "jump_off": "observed"}
    assumed, expected = jm.Assumptions(**options), jm.forecast(fit(), 5, **options)
    jm.save(assumed, "basis.jaxmort")
    assert jm.load("basis.jaxmort") == assumed == expected.assumptions
    pd.testing.assert_frame_equal(jm.forecast(fit(), 5, assumptions=assumed).rates, expected.rates)
    overridden = jm.forecast(fit(), 5, assumptions=assumed, convergence=5).assumptions
    assert overridden == assumed.replace(convergence=5) != assumed
    assert "long_term_rate = {60: 0.02, 90: 0.01}\n" in repr(assumed)
    jm.run_forecasts(adults(), horizon=5, assumptions="basis.jaxmort", details=0)
    np.testing.assert_allclose(pd.read_csv("out/rates.csv").rate, expected.rates.rate)
    with pytest.raises(jm.DataError, match=r"write 0\.015"):
        jm.Assumptions(long_term_rate=1.5)
    taken = inspect.signature(jm.forecast).parameters
    assert {name: taken[name].default for name in vars(assumed)} == vars(jm.Assumptions())


def test_an_error_of_life_expectancy_has_one_meaning_under_each_new_name():
    result = RESULTS["Backtest"]()
    assert result.scores.e65_bias.abs().equals(result.scores.e65_mae)
    assert result.ranking.e65_bias[0] == pytest.approx(result.scores.e65_error.mean())
    assert result.ranking.e65_mae[0] == pytest.approx(result.ranking.e65_error[0])


@pytest.mark.parametrize(
    ("typed", "offered"), [("exp", "experience"), ("forecast --model sa", "saint")]
)
def test_a_shell_completes_commands_and_models(typed, offered):
    words = {"COMP_WORDS": f"jaxmort {typed}", "COMP_CWORD": str(len(typed.split()))}
    asking = {"_JAXMORT_COMPLETE": "complete_bash", **words}
    assert CliRunner().invoke(app, [], env=asking, prog_name="jaxmort").output.split() == [offered]
