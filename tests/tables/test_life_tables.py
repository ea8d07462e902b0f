import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.support import (
    ABRIDGED,
    SHARED,
    grid,
    joined,
    needs_shared,
    remade,
    slow_expectancy,
    women,
)


@needs_shared
@pytest.mark.parametrize("name", ["fltper", "mltper"])
def test_agreement_with_hmds_own_tables(name):
    path = SHARED / f"data/hmd_formats/AUS.{name}_1x1.txt"
    theirs = pd.read_csv(path, sep=r"\s+", skiprows=2)
    np.testing.assert_allclose(jm.life_table(jm.read(path)).ex, theirs.ex, atol=0.01, rtol=0)


def test_period_and_cohort_expectancy_by_the_textbook():
    future = jm.forecast(jm.lee_carter(women()), 60)
    rates = grid(future.rates)
    np.testing.assert_allclose(jm.life_expectancy(future, 65).ex, slow_expectancy(rates[65:]))
    short = jm.forecast(future.fit, 5)
    cohort = jm.life_expectancy(short, 65, "cohort", 2015)
    assert cohort.ex.item() == pytest.approx(slow_expectancy(np.diag(rates[65:, 2:])))
    table = jm.life_table(short, kind="cohort", age=65, years=2015)
    assert (table.lx[0], table.ex[0]) == pytest.approx((100_000, cohort.ex.item()))


def test_cohorts_in_data_are_those_that_die_within_it():
    cohorts = jm.life_expectancy(women(), 80, "cohort")
    assert (cohorts.year.min(), cohorts.year.max()) == (1974, 1993)
    assert cohorts.ex[0] == pytest.approx(slow_expectancy(np.diag(women().series[0].rate[80:])))
    with pytest.raises(jm.DataError, match="forecast first"):
        jm.life_expectancy(women(), 0, "cohort")


def test_without_change_a_cohort_on_grouped_ages_equals_the_period():
    (series,) = women().group_ages(ABRIDGED)
    still = jm.from_arrays(
        rate=np.tile(series.rate[:, :1], 30),
        ages=ABRIDGED,
        years=range(1900, 2050, 5),
        year_width=5,
    )
    period, cohort = (
        jm.life_expectancy(still, [0, 65], kind, 1900).ex for kind in ("period", "cohort")
    )
    np.testing.assert_allclose(cohort, period)


@pytest.mark.parametrize("rule", ["un", "coale-demeny", "constant"])
def test_high_five_year_rates_keep_q_within_1_from_any_starting_age(rule):
    data = jm.from_arrays(
        rate=np.c_[[0.1, 0.3, 0.6, 1.5, 2, 2.5]], ages=range(80, 110, 5), years=[2000]
    )
    assert jm.life_table(data, rule).qx.between(0, 1).all()
    assert jm.life_table(data, rule, age=100).lx[0] == 100_000


def test_a_zero_in_the_open_group_gives_a_finite_stated_result():
    (series,) = women()
    deaths = series.deaths.copy()
    deaths[-1, -1] = 0
    with pytest.warns(jm.DataWarning, match="zero in the open group"):
        last = jm.life_expectancy(remade(series, deaths=deaths)).iloc[-1]
    assert last.ex == pytest.approx(jm.life_expectancy(women()).ex.iloc[-1], abs=0.02)
    assert "Kannisto" in last.notes


def test_a_missing_rate_or_year_never_cuts_the_table_silently():
    (series,) = women()
    rate = series.rate.round(4)
    rate[40, 0], rate[:, 1] = np.nan, np.nan
    with pytest.warns(jm.DataWarning, match="lack a rate"):
        table = jm.life_expectancy(remade(series, rate=rate), [0, 65], years=(1974, 1976))
    assert list(table.status) == [
        "no usable rate for age 40",
        "ok",
        *["no usable rate for this year"] * 2,
        "ok",
        "ok",
    ]
    assert list(table.ex.isna()) == list(table.status != "ok")


def test_a_closed_table_is_extended_and_says_so():
    closed = jm.life_table(women(ages=(55, 94)), years=2012)
    assert closed.age.max() == 120
    assert "Kannisto" in closed.notes[0]
    assert closed.ex[0] == pytest.approx(jm.life_expectancy(women(), 55, years=2012).ex[0], abs=0.1)
    with pytest.raises(jm.DataError, match="too young"):
        jm.life_table(women(ages=(0, 30)))


def test_e0_without_age_0_is_refused():
    adults = women(ages=(20, 99))
    for call, given in ((jm.life_expectancy, adults), (jm.simulate, jm.lee_carter(adults))):
        with pytest.raises(jm.DataError, match="starts at age 20"):
            call(given, age=0)
    with pytest.warns(jm.DataWarning, match="1 of 2 series failed"):
        mixed = jm.life_expectancy(joined(women(), remade(adults.series[0], "Adults")))
    assert set(mixed.population) == {"Denmark"}
