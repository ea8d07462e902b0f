import numpy as np
import pytest

import jaxmort as jm
from tests.graduation.support import cases, rates_at, selected
from tests.support import lenient, women


@cases("apci")
def test_agrees_with_an_independent_fit(case):
    fit, values = jm.apci(selected(case["selection"]), **case["options"]), case["values"]
    np.testing.assert_allclose(rates_at(fit.fitted, values), values["rate"], rtol=1e-5)
    assert fit.summary.deviance[0] == pytest.approx(values["deviance"], rel=1e-6)
    assert fit.summary.objective[0] == pytest.approx(values["objective"], rel=1e-6)
    ours = {"a": fit.by_age.a, "b": fit.by_age.b, "k": fit.by_year.k, "g": fit.by_cohort.gamma}
    for name, expected in values["every_tenth"].items():
        np.testing.assert_allclose(ours[name][::10], expected, atol=1e-5)


def test_without_smoothing_it_spends_every_parameter_that_is_free():
    fit = jm.apci(women(ages=(60, 79), years=(1993, 2012)), smoothing=(-2, -2, -2, -2))
    assert fit.summary.n_params[0] == pytest.approx(20 + 20 + 20 + 39 - 5, abs=0.01)


def test_years_left_out_at_the_end_are_as_if_they_were_not_there():
    weighted, cut = jm.apci(women(), exclude_years=(2010, 2012)), jm.apci(women(years=(1974, 2009)))
    ours, theirs = jm.forecast(weighted, 7).rates, jm.forecast(cut, 10).rates.query("year > 2012")
    np.testing.assert_allclose(ours[["rate", "upper"]], theirs[["rate", "upper"]], rtol=1e-6)


def improvements(*tables):
    wide = [table.pivot(index="age", columns="year", values="rate") for table in tables]
    rates = np.hstack(wide)
    return 1 - rates[:, 1:] / rates[:, :-1]


def test_the_initial_improvement_is_that_of_the_last_fitted_year():
    fit = jm.apci(women())
    table = fit.initial_improvement
    np.testing.assert_allclose(table.improvement, improvements(fit.fitted)[:, -1], atol=1e-12)
    np.testing.assert_allclose(table.period + table.cohort, table.improvement)


def test_the_period_part_converges_by_age_and_the_cohort_part_runs_off_by_cohort():
    fit = jm.apci(women())
    future = jm.forecast(fit, 45, long_term_rate=0.015, convergence=10, cohort_convergence=30)
    found, start = (
        improvements(fit.fitted.query("year == 2012"), future.rates),
        fit.initial_improvement,
    )

    def left(share):
        return 1 - 3 * min(share, 1) ** 2 + 2 * min(share, 1) ** 3

    for age, years in [(70, 1), (70, 5), (80, 15), (65, 29), (85, 40)]:
        period, cohort = start.period[age - 20], start.cohort[age - years - 20]
        expected = 0.015 + (period - 0.015) * left(years / 10) + cohort * left(years / 30)
        assert found[age - 20, years - 1] == pytest.approx(expected, abs=1e-10)


@lenient
def test_its_bands_are_not_narrowed_by_smoothing_or_by_a_bootstrap():
    def width(fit):
        row = jm.forecast(fit, 20).rates.query("age == 75").iloc[-1]
        return np.log(row.upper / row.lower)

    adults = women(ages=(50, 95))
    rough, smooth = (jm.apci(adults, (7, 9, power, 7)) for power in (0, 9))
    assert width(smooth) == pytest.approx(width(rough), rel=0.1)
    assert width(smooth) == pytest.approx(width(jm.lee_carter(adults)), rel=0.4)
    assert width(smooth) <= width(jm.bootstrap(smooth, 10)) < 1.1 * width(smooth)


@lenient
@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda: women().group_ages(range(0, 95, 5)), "single ages"),
        (lambda: women(ages=(0, 21)), "too few ages"),
        (lambda: women(years=(2010, 2012)), "too few years"),
    ],
)
def test_data_that_it_cannot_take_are_refused(data, cause):
    with pytest.raises(jm.DataError, match=cause):
        jm.apci(data())


def test_smoothing_takes_four_powers():
    with pytest.raises(jm.DataError, match="four numbers"):
        jm.apci(women(), 7)
    with pytest.raises(jm.DataError, match="power of 10"):
        jm.apci(women(), (1e7, 1e9, 1e7, 1e7))
