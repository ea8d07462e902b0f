import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.support import ABRIDGED, joined, remade, women


def test_the_example_is_denmark():
    summary = jm.example().summary
    assert list(summary.sex) == ["female", "male"]
    assert set(summary.ages) == {"0-99+"}
    assert (set(summary.first_year), set(summary.last_year)) == ({1974}, {2012})
    assert summary.n_zero.sum() == 15
    assert jm.example().frame.iloc[0][["deaths", "exposure"]].tolist() == [303, 34382.83]


def test_select_is_inclusive_and_closes_the_table():
    (series,) = jm.example().select(sex="M", ages=(20, 90), years=(1950, 1980))
    assert (str(series.ages), str(series.years), series.sex) == ("20-90", "1974-1980", "male")


def test_group_ages_keeps_totals_and_widths():
    (fine,), (coarse,) = women(), women().group_ages(ABRIDGED)
    assert coarse.ages.widths[[0, 1, 2, -1]].tolist() == [1, 4, 5, np.inf]
    np.testing.assert_allclose(coarse.deaths[1], fine.deaths[1:5].sum(axis=0))
    np.testing.assert_allclose(coarse.exposure.sum(axis=0), fine.exposure.sum(axis=0))
    with pytest.raises(jm.DataError, match="splits the group 1-4"):
        women().group_ages(ABRIDGED).group_ages([0, 2, 10])


def test_pool_sums_the_populations_that_have_each_year():
    late = remade(women(years=(2000, 2012)).series[0], "Late")
    (pooled,) = joined(women(), late).pool("Both")
    expected = women().series[0].deaths * np.where(np.arange(1974, 2013) >= 2000, 2, 1)
    np.testing.assert_array_equal(pooled.deaths, expected)


def test_combine_sexes():
    female, male = jm.example()
    (total,) = jm.example().combine_sexes()
    np.testing.assert_array_equal(total.deaths, female.deaths + male.deaths)


@pytest.mark.parametrize("data", [jm.example(), women(ages=(50, 89)).group_ages(range(50, 90, 5))])
def test_a_frame_reads_back_as_the_same_data(data):
    again = jm.from_frame(data.frame.sample(frac=1, random_state=0))
    assert [series.ages for series in again] == [series.ages for series in data]
    pd.testing.assert_frame_equal(again.frame, data.frame)


def test_data_cannot_be_changed_from_outside():
    deaths = np.ones((3, 3))
    (series,) = jm.from_arrays(deaths, 50 * deaths, ages=range(3), years=range(2000, 2003))
    deaths[0, 0] = 9
    assert series.deaths[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        series.deaths[0, 0] = 9


def test_absent_ages_and_years_become_missing_cells():
    (series,) = jm.from_arrays(
        rate=np.full((4, 3), 0.1), ages=[0, 1, 3, 4], years=[2000, 2001, 2003]
    )
    assert (str(series.ages), str(series.years)) == ("0-4", "2000-2003")
    assert np.isnan(series.rate[2]).all()
    assert np.isnan(series.rate[:, 2]).all()


def test_weights_in_each_form_agree():
    table = pd.DataFrame({"year": [1980, 1981], "weight": 0})
    array = np.tile(~np.isin(np.arange(1974, 2013), [1980, 1981]), (100, 1))
    forms = [table, array, lambda age, year: (year < 1980) | (year > 1981)]
    expected = women().with_weights(exclude_years=[1980, 1981]).series[0].weight
    for form in forms:
        np.testing.assert_array_equal(women().with_weights(form).series[0].weight, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.select("Denmrk"), "Did you mean 'Denmark'"),
        (lambda d: d.select(sex="total"), "combine_sexes"),
        (lambda d: d.select(years=(2000, 1990)), "reversed"),
        (lambda d: d.select(years=(1900, 1910)), "1974-2012"),
        (lambda d: d.select(years=(1974, 20190)), "limit"),
        (lambda d: d.with_weights(np.ones((3, 3))), "100 ages by 39 years"),
        (lambda d: d.with_weights(-1), "not negative"),
        (lambda d: jm.from_arrays([[1, -2]], [[9, 9]], ages=[7], years=[1, 2]), "age 7 in 2"),
        (lambda d: jm.from_arrays([[1, 2]], [[9, 9]], ages=[1, 2], years=[1]), "ages in rows"),
        (lambda d: jm.from_arrays([[1, 2]], [[9, 9]], ages=[1], years=[2019, 20190]), "20190"),
        (lambda d: jm.lee_carter(d.frame), "jm.from_frame"),
    ],
)
def test_bad_arguments_say_what_to_do(call, message):
    with pytest.raises(jm.DataError, match=message):
        call(jm.example())
