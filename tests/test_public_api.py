"""Public names, arguments, columns and flags are a promise, recorded in public_api.txt.

That file may only gain lines, arguments and columns. `python -m tests.test_public_api` prints it.
"""

import dataclasses
import inspect
import pkgutil

import pandas as pd
import typer

import jaxmort as jm
from jaxmort import kernels, plot
from jaxmort.cli.app import app
from jaxmort.tables.bases.table_set import TableSet
from tests.support import ROOT, quietly, women


def signature(function):
    own = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in own.parameters.values()]
    return str(own.replace(parameters=bare, return_annotation=own.empty))


def names():
    for module in (jm, kernels, plot):
        for name in sorted(module.__all__):
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label + (signature(item) if inspect.isfunction(item) else "")
            if inspect.isclass(item):
                fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
                members = vars(item) | (vars(TableSet) if issubclass(item, TableSet) else {})
                for member in sorted({*members, *(field.name for field in fields)}):
                    own = members.get(member)
                    if not member.startswith("_"):
                        yield f"{label}.{member}" + (
                            signature(own) if inspect.isfunction(own) else ""
                        )


def flags():
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        for option in command.params:
            yield f"jaxmort {name} {' '.join(option.opts + option.secondary_opts)}"


def columns():
    data, adults = women(), women(ages=(55, 89))
    fit = jm.lee_carter(data)
    goals = pd.DataFrame({"population": ["Denmark"], "sex": "female", "year": 2050, "e0": 88})
    future = jm.forecast(jm.age_period_cohort(adults, "m6", "logit", 3), 8)
    fits = [
        jm.bootstrap(fit, 2),
        *(
            model(data)
            for model in (
                jm.booth_maindonald_smith,
                jm.li_vaupel,
                jm.linearity,
                jm.decline_rotation,
            )
        ),
        jm.saint(data, "paper"),
        jm.li_lee(jm.example()),
        jm.functional(data, 2),
        jm.product_ratio(jm.example().select(ages=(55, 89)), 2),
        jm.apci(adults),
        future.fit,
        jm.auto(data),
        jm.ensemble({"lc": fit}),
    ]
    tables = {
        f"{one.model}.{name}": getattr(one, name)
        for one in fits
        for name in ("summary", *one.table_names)
    }
    fund = jm.example_portfolio(5).assign(sex="female", partner_fraction=0), jm.basis(fit), 0.03
    records = jm.example_records(500).assign(sex="female")
    for result, own in (
        (data, "frame summary"),
        (future, "summary rates by_year by_cohort excess excess_deaths"),
        (jm.compare({"m6": future}, paths=9), "frame status summary"),
        (jm.simulate(jm.forecast(fit, 8), paths=9), "summary status"),
        (jm.backtest(data, ["lee-carter"], [2000, 2005], 2), "scores summary ranking stability"),
        (jm.project_to_e0(fit, goals), "summary rates by_year by_age"),
        (jm.basis(fit), "summary frame"),
        (jm.value(*fund), "summary members cash_flows sensitivities membership stresses"),
        (jm.fit_experience(records, fund[1], end="2012-12-31"), "summary coefficients by_term"),
        (jm.longevity_capital(*fund), "summary"),
        (jm.experience(data, fund[1]), "summary by_age by_year by_age_and_year"),
    ):
        tables |= {f"{type(result).__name__}.{name}": getattr(result, name) for name in own.split()}
    tables |= {f.__name__: f(data) for f in (jm.life_table, jm.life_expectancy)}
    year = women(years=2012)
    for fit in (jm.smooth(year), jm.law(year), jm.topals(year, data)):
        tables |= {
            f"{fit.model}.{name}": getattr(fit, name) for name in ("summary", *fit.table_names)
        }
    tables["life_table(level)"] = jm.life_table(year, level=0.95)
    tables |= {"decompose": jm.decompose(year, data), "inequality": jm.inequality(year)}
    tables["model_life_table"] = jm.model_life_table()
    return [f"{name}: {' '.join(table.columns)}" for name, table in tables.items()]


def surface():
    with quietly():
        return [*names(), *flags(), *columns()]


def test_the_public_surface_is_the_recorded_one():
    assert surface() == (ROOT / "tests/public_api.txt").read_text().splitlines()


def test_no_module_shares_a_name_with_a_public_function():
    """Importing such a module would replace the function in its package."""
    for package in (jm, kernels):
        modules = {module.name for module in pkgutil.iter_modules(package.__path__)}
        assert not modules & set(package.__all__)


if __name__ == "__main__":
    print("\n".join(surface()))
