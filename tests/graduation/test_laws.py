import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import approx_fprime

import jaxmort as jm
from jaxmort.engine.compiler import call
from jaxmort.kernels.numerics.logarithm import quick_log
from tests.graduation.support import cases, rates_at, selected
from tests.support import lenient, women


@cases("law")
def test_cases(case):
    fit = jm.law(selected(case["selection"]), **case["options"])
    values, tolerance = case["values"], case["tolerance"]
    assert fit.summary.deviance[0] <= tolerance["deviance_at_most"]
    assert rates_at(fit.fitted, values) == pytest.approx(values["rate"], 0.01)
    assert list(fit.parameters.name) == list(values["parameters"])
    assert fit.summary.aic[0] == pytest.approx(
        values["deviance"] + 2 * len(fit.parameters), abs=0.1
    )


def test_standard_errors_are_those_of_a_numerical_hessian():
    data = women(ages=(30, 98), years=2012)
    table, z = jm.law(data, "makeham").parameters, np.arange(69) + 0.5
    deaths, exposure = (counts[:, 0] for counts in data.series[0].counts)

    def score(values):
        a, b, c = values
        slopes = np.stack([np.exp(b * z), a * z * np.exp(b * z), np.ones_like(z)])
        return slopes @ (exposure - deaths / (a * np.exp(b * z) + c))

    estimate = table.estimate.to_numpy()
    hessian = approx_fprime(estimate, score, 1e-6 * estimate)
    assert list(table.se) == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), 1e-2)


def test_a_parameter_on_its_bound_says_why_it_has_no_error():
    row = (
        jm.law(women(ages=(0, 98), years=2012), "heligman-pollard")
        .parameters.set_index("name")
        .loc["F"]
    )
    assert row.estimate == pytest.approx(40)
    assert np.isnan(row.se)
    assert "bound" in row.notes


def test_a_users_function_is_fitted_and_sees_changes_in_what_it_refers_to():
    data, origin = women(ages=(50, 98), years=2012), [50]

    def own(age, level=0.002, slope=0.1):
        return level * jnp.exp(slope * (age - origin[0]))

    ours, built_in = jm.law(data, own).parameters, jm.law(data).parameters
    assert ours[["estimate", "se"]].to_numpy() == pytest.approx(
        built_in[["estimate", "se"]].to_numpy(), 1e-4
    )
    origin[0] = 60
    moved = jm.law(data, own, bounds={"slope": (0, 0.1)}).by_year
    assert moved.slope[0] == 0.1
    assert moved.level[0] > 2 * ours.estimate[0]


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        (lambda age, a=0.1: np.exp(a * age), "jax.numpy"),
        (lambda age, a: a * age, "needs a value to start"),
        (lambda age: age, "and then its parameters"),
    ],
)
def test_a_function_that_cannot_be_fitted_is_refused(hazard, message):
    with pytest.raises(jm.DataError, match=message):
        jm.law(women(), hazard)


def test_adult_laws_leave_out_children_and_an_early_open_group():
    summary = jm.law(women(years=2012)).summary.iloc[0]
    assert summary.ages == "50-98"
    assert "from age 50" in summary.notes
    assert "99+ is not fitted" in summary.notes


@lenient
def test_a_law_closes_data_a_basis_and_a_forecast():
    data = women()
    fit = jm.law(data, "kannisto")
    a, b = fit.by_year.iloc[-1][["a", "b"]]
    closed = jm.extend_ages(data, 120, fit)
    odds = a * np.exp(b * (110.5 - 80))
    assert closed.frame.query("year == 2012 and age == 110").rate.item() == pytest.approx(
        odds / (1 + odds)
    )
    q = jm.basis(closed).frame.query("year == 2012 and age == 110").q.item()
    assert q == pytest.approx(1 / (1.5 + 1 / odds))
    future = jm.forecast(jm.lee_carter(data), 30)
    ours, usual = (
        jm.life_expectancy(jm.extend_ages(future, 120, by), 65).ex for by in (fit, "kannisto")
    )
    assert list(ours) == pytest.approx(list(usual), abs=0.15)


def test_the_quick_logarithm():
    x = np.exp(np.random.default_rng(0).uniform(-600, 600, 999) ** 3 / 600**2)
    assert call(quick_log, x) == pytest.approx(np.log(x), rel=1e-14)
    assert np.isnan(call(quick_log, np.array([0, -1, np.inf, np.nan]))).all()
