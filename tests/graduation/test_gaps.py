import numpy as np
import pytest

import jaxmort as jm
from tests.graduation.support import cases, selected
from tests.support import ABRIDGED, joined, lenient, remade, women

METHODS = pytest.mark.parametrize("method", ["arriaga", "horiuchi"])


@cases("decompose")
def test_decomposition_cases(case):
    selection, values, tolerance = case["selection"], case["values"], case["tolerance"]
    first, second = (
        selected(selection).select(years=selection[name]) for name in ("first_year", "second_year")
    )
    gap = jm.decompose(first, second, **case["options"])
    assert list(gap.age) == values["ages"]
    assert list(gap.contribution) == pytest.approx(
        values["contribution"], abs=tolerance["contribution_absolute"]
    )
    assert gap.contribution.sum() == pytest.approx(values["change"], abs=tolerance["sum_absolute"])


@cases("inequality")
def test_inequality_cases(case):
    found = jm.inequality(selected(case["selection"]), **case["options"]).iloc[0]
    assert found[list(case["values"])].to_dict() == pytest.approx(
        case["values"], case["tolerance"]["relative"]
    )


def test_a_constant_force_has_the_exponentials_inequality():
    data = jm.from_arrays(
        rate=np.full((100, 1), 0.1), ages=range(100), years=[2000], open_group=True
    )
    found = jm.inequality(data, [0, 10], rule="constant")
    for name, value in {"ex": 10, "e_dagger": 10, "entropy": 1, "gini": 0.5, "sd": 10}.items():
        assert list(found[name]) == pytest.approx([value] * 2, 2e-3)


@METHODS
@pytest.mark.parametrize(("ages", "age"), [(range(100), 0), (ABRIDGED, 0), (ABRIDGED, 65)])
def test_the_parts_sum_to_the_gap_between_the_sexes_in_every_year(method, ages, age):
    data = jm.example().group_ages(ages)
    gap = jm.decompose(data.select(sex="male"), data.select(sex="female"), age, method)
    hers, his = jm.life_expectancy(data, age).ex.to_numpy().reshape(2, -1)
    assert list(gap.groupby("year").contribution.sum()) == pytest.approx(hers - his, abs=1e-6)


@METHODS
def test_only_the_age_that_changed_contributes(method):
    (series,) = women(years=2012)
    worse = remade(series, deaths=series.deaths * (1 + (series.ages.lower == 70))[:, None])
    parts = jm.decompose(women(years=2012), worse, method=method).set_index("age").contribution
    assert parts.pop(70) < -0.1
    assert parts.abs().max() < 1e-12


@lenient
def test_a_forecast_is_compared_with_data_on_other_ages_and_by_cohort():
    future = jm.forecast(jm.lee_carter(jm.example().select(ages=(50, 95))))
    gap = jm.decompose(jm.example(), future, 65, first_year=2012, second_year=2050)
    expected = (
        jm.life_expectancy(future, 65, years=2050).ex
        - jm.life_expectancy(jm.example(), 65, years=2012).ex
    )
    assert list(gap.groupby("sex").contribution.sum()) == pytest.approx(list(expected))
    cohorts = jm.decompose(future, age=65, first_year=2013, second_year=2030, kind="cohort")
    later = jm.inequality(future, 65, "cohort", 2030)
    assert list(cohorts.groupby("sex").ex.first()) == pytest.approx(list(later.ex))
    assert jm.plot.draw(gap).axes
    assert jm.plot.draw(jm.inequality(future, 65)).axes


def test_series_are_paired_like_with_like():
    places = joined(
        *(remade(series, name) for series in jm.example().select(years=2012) for name in "ABC")
    )
    pairs = jm.decompose(places.select("A"), places.select(["B", "C"]))
    assert (pairs.sex == pairs.first_sex).all()
    assert set(pairs.population) == {"B", "C"}
    with pytest.warns(jm.DataWarning, match="no series to compare"):
        assert set(
            jm.decompose(places.select(["A", "B"]), places.select(["B", "C"])).population
        ) == {"B"}
    with pytest.raises(jm.DataError, match="group_ages"):
        jm.decompose(places, places.group_ages(ABRIDGED))
