import numpy as np
import pytest

import jaxmort as jm
from bench.small_areas import towns
from tests.graduation.support import cases, rates_at, selected
from tests.support import ABRIDGED, lenient, remade, women


@cases("topals")
def test_topals_cases(case):
    (series,), options, values = selected(case["selection"]), case["options"], case["values"]
    deaths, exposure = np.array(options["deaths"])[:, None], series.exposure
    town = remade(series, deaths=deaths, exposure=exposure / options["divide_exposure_by"])
    fit = jm.topals(town, selected(options["standard"]))
    assert rates_at(fit.fitted, values) == pytest.approx(
        values["rate"], case["tolerance"]["rate_relative"]
    )
    assert list(fit.parameters.estimate) == pytest.approx(values["offsets"], abs=1e-5)
    assert list(fit.parameters.se) == pytest.approx(values["offset_se"], 1e-4)


@cases("life_table")
def test_chiang_cases(case):
    options, values, tolerance = case["options"], case["values"], case["tolerance"]
    (series,) = selected(case["selection"]).pool_years(options["pool_years"])
    data = jm.MortalityData((series.map_grids(lambda grid: grid / options["divide_counts_by"]),))
    table = jm.life_table(data, level=options["level"])
    for name in ("ex", "ex_lower", "ex_upper"):
        assert rates_at(table, values, name) == pytest.approx(
            values[name], abs=tolerance["ex_absolute"]
        )
    assert rates_at(table, values, "ex_se") == pytest.approx(
        values["ex_se"], tolerance["ex_se_relative"]
    )
    short = jm.life_expectancy(data, values["ages"], level=options["level"])
    assert list(short.ex_se) == pytest.approx(rates_at(table, values, "ex_se"))


@lenient
@pytest.mark.parametrize("people", [10_000, 100_000])
def test_intervals_hold_the_truth_as_often_as_they_say(people):
    nation, held = women(years=2012), {"chiang": [], "topals": []}
    for seed in range(4):
        seen = towns(nation, people, 500, seed)
        for name, source, truth in (
            ("chiang", seen.group_ages(ABRIDGED), nation.group_ages(ABRIDGED)),
            ("topals", jm.topals(seen, women(years=(1990, 1999))), nation),
        ):
            table, true = jm.life_expectancy(source, level=0.95), jm.life_expectancy(truth).ex[0]
            held[name] += list((table.ex_lower < true) & (true < table.ex_upper))
    assert all(0.92 < np.mean(outcomes) < 0.97 for outcomes in held.values())


@lenient
def test_a_smoothed_nation_has_chiangs_error():
    data = women(years=2012)
    ours, chiang = (
        jm.life_expectancy(of, [0, 65], level=0.95).ex_se for of in (jm.smooth(data), data)
    )
    assert list(ours) == pytest.approx(list(chiang), 0.1)


def test_a_village_is_marked_and_a_town_is_not():
    village, town = (
        jm.example_town(size).select(years=2012).group_ages(ABRIDGED) for size in (6000, 30_000)
    )
    with pytest.warns(jm.DataWarning, match="5,000 person-years or fewer"):
        assert not jm.life_expectancy(village, level=0.95).plausible.any()
    assert jm.life_expectancy(town, level=0.95).plausible.all()


def test_an_interval_needs_counts():
    (series,) = women()
    for source in (remade(series, rate=series.rate), jm.lee_carter(women())):
        with pytest.raises(jm.DataError, match=r"needs deaths and exposures.*jm\.simulate"):
            jm.life_table(source, level=0.95)


def test_a_standard_must_suit_the_data():
    town = jm.example_town().select(years=2012)
    with pytest.warns(jm.DataWarning, match="Town male: the standard has no male series"):
        jm.topals(town, women())
    with pytest.raises(jm.DataError, match="cannot be summed"):
        jm.topals(town, jm.example().group_ages(ABRIDGED))
    grouped = jm.topals(town.group_ages(ABRIDGED), jm.example()).select(sex="female")
    nation = women().group_ages(ABRIDGED).pool_years(39)
    assert list(grouped.by_age.standard) == pytest.approx(list(nation.frame.rate))


@pytest.mark.parametrize("seed", range(5))
def test_pooled_periods_sum_the_years_that_they_name(seed):
    rng, (series,) = np.random.default_rng(seed), women(ages=(60, 62))
    deaths = np.where(rng.random(series.deaths.shape) < 0.1, np.nan, series.deaths)
    data = jm.MortalityData((series.map_grids(np.array, deaths=deaths),))
    width, known = int(rng.integers(2, 9)), data.frame.dropna(subset="deaths")
    for options in ({}, {"start": 1990}, {"rolling": True}):
        pooled = data.pool_years(width, **options).frame
        for row in pooled.dropna(subset="deaths").itertuples():
            inside = known[
                (known.age == row.age) & known.year.between(row.year, row.year + row.year_width - 1)
            ]
            assert (row.deaths, row.exposure) == pytest.approx(
                (inside.deaths.sum(), inside.exposure.sum())
            )
        assert "rolling" in options or pooled.deaths.sum() == pytest.approx(known.deaths.sum())
        assert "start" in options or pooled.year.max() == 2013 - width
