"""Every argument of every public function, given anything: a result or a DataError."""

import inspect
from contextlib import AbstractContextManager, suppress
from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxmort as jm
from tests.support import lenient

pytestmark = lenient
ODD = [
    *(None, True, -1, 0, 2.5, 10**30, np.nan, np.inf, 1j, "", "False", "5", "a\0", b"x"),
    *([], [1, 2], ["age"], [None], [[1, 2], [3]], (5, 3), {}, {1: 2}, {"a": None}, {3}),
    *(object(), len, np.array(2), np.zeros((2, 2)), pd.Series(["a"]), pd.DataFrame({"a": [1]})),
]
SEXES = ("female", "male")
Q = np.linspace(0.01, 1, 61)


class Made:
    """Small valid inputs."""

    @cached_property
    def data(self):
        return jm.example().select(ages=(55, 99), years=(1998, 2012))

    @cached_property
    def year(self):
        return self.data.select(years=2012)

    @cached_property
    def fit(self):
        return jm.lee_carter(self.data)

    @cached_property
    def future(self):
        return jm.forecast(self.fit, 5)

    @cached_property
    def shocked(self):
        return jm.forecast(jm.lee_carter(self.data, exclude_years=2012), 5, excess_decay=0.5)

    @cached_property
    def basis(self):
        return jm.basis(self.future)

    @cached_property
    def scale(self):
        return jm.improvement_scale(self.future)

    @cached_property
    def fund(self):
        return pd.DataFrame({"sex": ["female", "male"], "age": [90, 95], "amount": [1, 2]})

    @cached_property
    def study(self):
        return jm.fit_experience(jm.example_records(300), self.basis, **STUDY)

    @cached_property
    def targets(self):
        return pd.DataFrame({"population": "Denmark", "sex": ["female"], "year": 2050, "e0": 88})

    @cached_property
    def grouped(self):
        return jm.lee_carter(jm.example().group_ages([0, 1, *range(5, 99, 5)]), "un")

    @cached_property
    def simulation(self):
        return jm.simulate(self.future, age=65, paths=20, keep_draws=True)

    @cached_property
    def backtest(self):
        return jm.backtest(self.data, {"lc": jm.lee_carter}, 2009, 2)


made = Made()


def written(name, write):
    write(name)
    return name


def csv(frame):
    return written("in.csv", lambda name: frame.to_csv(name, index=False))


def parameters_of_saint():
    return (), {**jm.saint_paper_parameters("female"), "year": 2005}


def given(item):
    return lambda: ((getattr(made, item),), {})


def job_on_little(**options):
    return lambda: ((jm.example().select(sex="male"),), {"details": 0, **options})


STUDY = {"start": "2008-01-01", "end": "2012-12-31"}
FEW_PATHS = {"paths": 20, "capital": "standard", "details": 0}
# For each function or method: its arguments in a call that works.
CALLS = {
    "read": lambda: ((csv(made.data.frame),), {}),
    "inspect": lambda: ((csv(made.data.frame),), {}),
    "read_e0": lambda: ((csv(made.targets),), {}),
    "read_curve": lambda: ((csv(pd.DataFrame({"term": [1, 2], "rate": 0.02})),), {}),
    "read_portfolio": lambda: ((csv(made.fund),), {}),
    "read_basis": lambda: ((written("q.csv", made.basis.write),), {}),
    "read_scale": lambda: ((written("scale.csv", made.scale.write),), {}),
    "from_frame": lambda: ((made.data.frame,), {}),
    "from_arrays": lambda: (([[1, 2]] * 2, [[90, 90]] * 2), {"ages": [6, 7], "years": [1, 2]}),
    "example": lambda: ((), {}),
    "example_portfolio": lambda: ((3,), {}),
    "save": lambda: ((made.data, "saved"), {}),
    "load": lambda: ((written("saved", lambda name: jm.save(made.data, name)),), {}),
    "use_device": lambda: ((), {}),
    **dict.fromkeys(
        ["lee_carter", "li_lee", "age_period_cohort", "auto", "decline_rotation", "extend_ages"],
        given("data"),
    ),
    **{name: lambda: ((made.year,), {}) for name in ("smooth", "law")},
    **{name: lambda: ((made.data, 2, False), {}) for name in ("functional", "product_ratio")},
    "apci": given("data"),
    "model_table_diagnostics": lambda: ((jm.model_life_table(e0=[70, 75]),), {}),
    "topals": lambda: ((made.year, made.data), {}),
    "ungroup": lambda: ((made.year.group_ages(range(55, 100, 5)),), {}),
    "decompose": lambda: ((made.year, made.data, 65), {}),
    "inequality": lambda: ((made.year, 65), {}),
    "example_town": lambda: ((), {}),
    "data.pool_years": lambda: ((5,), {}),
    "run_smoothing": job_on_little(years=2012),
    "run_decomposition": job_on_little(),
    "life_table": given("data"),
    "life_expectancy": lambda: ((made.data, 65), {}),
    "li_vaupel": lambda: ((jm.example(),), {}),
    "fit": lambda: ((made.data, "lee-carter"), {}),
    "booth_maindonald_smith": lambda: ((made.data, 10), {}),
    "linearity": lambda: ((jm.MortalityData(tuple(p.series for p in made.grouped)),), {}),
    "saint": lambda: ((made.data, "paper"), {}),
    "saint_paper_parameters": lambda: (("female",), {}),
    "saint_from_parameters": parameters_of_saint,
    "model_life_table": lambda: ((), {}),
    "extend_model_life_tables": lambda: ((model_tables(),), {}),
    "project_to_e0": lambda: ((made.grouped.select(sex="female"), made.targets), {}),
    "forecast": lambda: ((made.fit, 5), {}),
    "bootstrap": lambda: ((made.fit, 2), {}),
    "ensemble": lambda: (({"a": made.fit, "b": made.fit},), {}),
    "backtest": lambda: ((made.data, {"lc": jm.lee_carter}, 2009, 2), {}),
    "simulate": lambda: ((made.future, "annuity", 95), {"paths": 20, "interest": 0.02}),
    "compare": lambda: (({"a": made.future, "b": made.future}, 95), {"paths": 20}),
    "basis": lambda: ((Q,), {"ages": range(60, 121), "sex": "male"}),
    "improvement_scale": given("future"),
    "converging_scale": lambda: ((made.scale, 2014, 0.01), {}),
    "experience": lambda: ((made.data, made.basis), {}),
    "example_records": lambda: ((3,), {}),
    "fit_experience": lambda: ((jm.example_records(300), made.basis), STUDY),
    "study.factors": lambda: ((made.fund,), {}),
    "explain_change": lambda: ((jm.value(made.fund, made.basis, 0.02),) * 2, {}),
    "run_experience": lambda: (
        (jm.example_records(300),),
        {"basis": written("q.csv", jm.basis(Q / 3, range(60, 121)).write), **STUDY},
    ),
    "value": lambda: ((made.fund, made.future, 0.02), {"paths": 20}),
    "longevity_capital": lambda: ((made.fund, made.future, 0.02), {}),
    **{f"run_{job}": job_on_little() for job in ("life_tables", "linearity", "old_age")},
    "run_forecasts": job_on_little(horizon=2, paths=20),
    "run_comparison": job_on_little(models="lee-carter", horizon=2, paths=20),
    "run_backtests": job_on_little(origins=[2009], horizon=2),
    "run_valuation": lambda: ((made.fund, made.data), {"model": "lee-carter", **FEW_PATHS}),
    "run_projections": lambda: (
        (jm.MortalityData((made.grouped.parts[0].series,)),),
        {"e0": csv(made.targets), "details": 0},
    ),
    "replay": lambda: ((jm.run_life_tables(years=2012, details=0).out,), {}),
    "data.select": lambda: ((), {}),
    "data.group_ages": lambda: (([55, 60],), {}),
    "data.open_at": lambda: ((90,), {}),
    "data.pool": lambda: (("all",), {}),
    "data.with_weights": lambda: ((), {}),
    "fit.to_xarray": lambda: ((), {}),
    "backtest.select": lambda: ((), {}),
    "fit.select": lambda: ((), {}),
    "fit.table": lambda: (("by_age",), {}),
    "future.select": lambda: ((), {}),
    "simulation.select": lambda: ((), {}),
    "basis.scaled": lambda: ((0.9,), {}),
    "basis.select": lambda: ((), {}),
    "basis.unisex": lambda: ((), {}),
    "basis.wide": lambda: ((), {}),
    "basis.write": lambda: (("q.csv",), {}),
    **{f"plot.{name}": given("fit") for name in ("age_profiles", "draw", "key_figure", "lexis")},
    **{f"plot.{name}": given("fit") for name in ("parameters", "residuals")},
    **{f"plot.{name}": given("future") for name in ("fan", "improvement")},
    "plot.excess": given("shocked"),
    "plot.distribution": given("simulation"),
    "plot.backtest": given("backtest"),
}


@cache
def model_tables():
    levels = np.arange(62.5, 76, 2.5)
    tables = [jm.model_life_table("CD-West", sex, levels).assign(sex=sex) for sex in SEXES]
    return pd.concat(tables).assign(family="CD-West")


def function_named(name):
    owner, _, method = name.rpartition(".")
    return getattr(
        jm if not owner else jm.plot if owner == "plot" else getattr(made, owner), method
    )


def use(result):
    """Tables are built on first access, so a bad argument could surface only then."""
    if isinstance(result, AbstractContextManager):
        result.__enter__()
        result.__exit__(None, None, None)
    for table in ("summary", "frame"):
        getattr(result, table, None)
    pyplot.close("all")


def test_every_public_function_is_tried():
    public = {name for name in jm.__all__ if inspect.isfunction(inspect.unwrap(getattr(jm, name)))}
    assert public == {name for name in CALLS if "." not in name}


@pytest.mark.parametrize("name", CALLS)
def test_any_argument_gives_a_result_or_a_data_error(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, (arguments, options) = function_named(name), CALLS[name]()
    use(function(*arguments, **options))
    signature, escapes = inspect.signature(function), []
    for parameter in signature.parameters.values():
        for odd in ODD:
            if odd is None and parameter.default is None:
                continue
            bound = signature.bind(*arguments, **options)
            bound.apply_defaults()
            by_kind = {parameter.VAR_POSITIONAL: (odd,), parameter.VAR_KEYWORD: {"odd": odd}}
            bound.arguments[parameter.name] = by_kind.get(parameter.kind, odd)
            try:
                with suppress(jm.DataError):
                    use(function(*bound.args, **bound.kwargs))
                    if isinstance(parameter.default, bool) and isinstance(odd, str | list):
                        escapes.append(f"{parameter.name}={odd!r} was taken as true or false")
            except Exception as error:
                escapes.append(f"{parameter.name}={odd!r}: {error!r}"[:150].replace("\n", " "))
    assert not escapes, "\n".join(escapes)
