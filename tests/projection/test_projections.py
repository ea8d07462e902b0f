from functools import cache

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import kernels
from jaxmort.projection import model_tables
from jaxmort.projection.model_table_extension import lowess
from tests.support import ABRIDGED, SHARED, grid, hmd, lenient, needs_shared, shared_cases

pytestmark = lenient
WPP = SHARED / "data/wpp2019"
FAMILIES = sorted({family for family, _ in model_tables.annex()})


@cache
def world():
    data = jm.read(WPP).select(years=(1950, 2015))
    closed = jm.extend_ages(data, 130, "coherent-kannisto")
    return data, closed, jm.lee_carter(closed, "un", coherent_sexes=True), jm.read_e0(WPP)


def denmark(ages=ABRIDGED):
    return jm.lee_carter(jm.example().group_ages(ages), "svd")


def targets(female, male, year=(2050, 2100)):
    rows = [
        ("Denmark", sex, *pair)
        for sex, e0 in (("female", female), ("male", male))
        for pair in zip(year, e0, strict=True)
    ]
    return pd.DataFrame(rows, columns=["population", "sex", "year", "e0"])


@pytest.mark.parametrize("case", shared_cases("wpp"))
def test_agreement_with_mortcast(case):
    *batches, goals = world()
    data, closed, fit = (one.select(case["population"]) for one in batches)
    rotated, plain = (
        jm.project_to_e0(fit, goals, rotation, "mean") for rotation in ("gradual", None)
    )
    ours = {
        "kannisto_female_2015": jm.extend_ages(data).series[0].rate[:, -1],
        "coherent_kannisto_female_2015": closed.series[0].rate[:, -1],
        "coherent_kannisto_male_2015": closed.series[1].rate[:, -1],
        "a_female": fit.by_age.a[:28],
        "a_male": fit.by_age.a[28:],
        "b": fit.by_age.b[28:],
        "ultimate_b": rotated.by_age.B[:28],
        "life_table_female_2015_ex": jm.life_table(data.select(sex="female"), years=2015).ex,
        "life_table_male_1950_ex": jm.life_table(data.select(sex="male"), years=1950).ex,
    }
    for name, values in ours.items():
        np.testing.assert_allclose(values, case[name], rtol=1e-6, err_msg=name)
    for result, sex, name in (
        (rotated, "female", "rotated"),
        (rotated, "male", "rotated"),
        (plain, "female", "unrotated"),
    ):
        np.testing.assert_allclose(
            grid(result.select(sex=sex).rates)[:, -1], case[f"{name}_{sex}_2095"], rtol=0.01
        )


@needs_shared
@pytest.mark.parametrize("rotation", ["robust", "gradual", None])
def test_every_country_meets_its_targets(rotation):
    _, _, fit, goals = world()
    projection = jm.project_to_e0(fit, goals, rotation)
    np.testing.assert_allclose(jm.life_expectancy(projection).ex, goals.frame.e0, atol=1e-6, rtol=0)
    female, male = (
        rows.rate.to_numpy() for _, rows in projection.rates.query("age >= 100").groupby("sex")
    )
    assert (male >= female).all()


@needs_shared
@pytest.mark.parametrize(("code", "female", "male"), [("ITA", 93.4, 88.1), ("JPN", 99.7, 91.1)])
def test_the_papers_examples(code, female, male):
    data = (
        hmd(code)
        .select(sex=["female", "male"], years=(1950, 2008))
        .group_ages([0, 1, *range(5, 101, 5)])
    )
    fit = jm.lee_carter(jm.extend_ages(data, 130, "coherent-kannisto"), "svd", coherent_sexes=True)
    goals = targets([female], [male], [2098]).assign(population=code)
    rotated, plain = (
        jm.project_to_e0(fit, goals, rotation).summary for rotation in ("robust", None)
    )
    priors = [
        jm.model_life_table("CD-West", sex, e0).mx[0]
        for sex, e0 in (("female", female), ("male", male))
    ]
    assert rotated.m0.mean() == pytest.approx(np.mean(priors), rel=1e-6)
    np.testing.assert_allclose(*(rotated.m0 / rotated.m0_jump_off), rtol=1e-6)
    assert plain.infant_too_low[0]
    assert not rotated[["infant_too_low", "infant_below_teens"]].any(axis=None)


@pytest.mark.parametrize("family", FAMILIES)
def test_table_3_follows_from_table_2(family):
    b, rotated = (model_tables.annex()[family, name] for name in "bB")
    ours = kernels.robust_rotation(b, model_tables.AGES.lower, rotated[0], cap=0.04)
    np.testing.assert_allclose(ours, rotated, atol=5e-4)


@pytest.mark.parametrize("ages", [ABRIDGED, range(100)])
@pytest.mark.parametrize("jump_off", ["observed", "fitted", "mean"])
def test_the_robust_rotation_meets_prior_and_targets_by_equation_8(ages, jump_off):
    goals = targets([86, 92], [83, 89])
    result = jm.project_to_e0(denmark(ages), goals, jump_off=jump_off, infant_prior=0.0005)
    np.testing.assert_allclose(result.summary.m0, 0.0005)
    np.testing.assert_allclose(
        jm.life_expectancy(result, years=[2050, 2100]).ex, goals.e0, atol=1e-7
    )
    male = result.select(sex="male")
    pattern = male.by_age.set_index("age")
    np.testing.assert_allclose(
        grid(male.rates),
        pattern[["jump_off"]].to_numpy() * np.exp(np.outer(pattern.B, male.by_year.k)),
    )
    np.testing.assert_allclose(pattern.B.loc[15:60], pattern.b.loc[15:59].mean())


def test_trajectories_give_the_quantiles_of_their_own_projections():
    e0 = np.random.default_rng(0).normal(88, 2, 301)
    goals = pd.DataFrame(
        {"population": "Denmark", "sex": "male", "year": 2080, "e0": e0, "trajectory": range(301)}
    )
    fit = denmark().select(sex="male")
    rates = jm.project_to_e0(fit, goals, None, level=0.8).rates.query("age == 60")
    each = jm.project_to_e0(
        fit, goals.assign(year=2013 + goals.trajectory, trajectory=0), None
    ).rates
    np.testing.assert_allclose(
        rates[["lower", "rate", "upper"]].iloc[0],
        each.query("age == 60").rate.quantile([0.1, 0.5, 0.9]),
    )


def test_a_target_out_of_reach_fails_its_series_alone():
    with pytest.warns(jm.DataWarning, match="cannot be reached"):
        result = jm.project_to_e0(denmark(), targets([86, 92], [83, 200]))
    assert result.summary.status[0] == "ok"
    assert set(result.rates.sex) == {"female"}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("sex", ["female", "male"])
def test_model_tables_have_their_e0_and_fall_with_it(family, sex):
    table = jm.model_life_table(family, sex, [20, 47.5, 75, 100])
    np.testing.assert_allclose(table.query("age == 0").ex, [20, 47.5, 75, 100], atol=1e-7)
    assert (np.diff(table.mx.to_numpy().reshape(4, -1), axis=0) < 0).all()


def test_model_tables_refuse_what_they_lack():
    with pytest.raises(jm.DataError, match="20 to 100"):
        jm.model_life_table("CD-West", "male", 101)
    with pytest.raises(jm.DataError, match="CD-West"):
        jm.model_life_table("West")


def test_lowess_is_a_weighted_line_at_each_point():
    x, y = np.arange(30.0), np.random.default_rng(0).normal(size=30)
    weight = np.clip(1 - np.abs((x - 10) / 3) ** 3, 0, 1) ** 3
    assert lowess(x, y[None])[0, 10] == pytest.approx(
        np.polyval(np.polyfit(x, y, 1, w=np.sqrt(weight)), 10)
    )


@needs_shared
def test_the_annex_pipeline_and_the_shipped_tables_against_the_uns():
    published = pd.read_csv(SHARED / "data/agencies/MLTlookup.csv")
    published["sex"] = published.sex.map({1: "male", 2: "female"})
    extended = jm.extend_model_life_tables(published[published.e0 <= 75]).rename(
        columns={"population": "type"}
    )
    shipped = pd.concat(
        jm.model_life_table(name, sex, np.arange(77.5, 101, 2.5)).assign(type=name)
        for name in set(published.type)
        for sex in ("female", "male")
    )
    for ours in (extended[extended.e0 > 75], shipped):
        both = ours.merge(published, on=["type", "sex", "e0", "age"])
        error = np.log(both.mx_x / both.mx_y).abs()
        assert len(both) == 9 * 2 * 10 * 28
        assert error.mean() < 0.06
        assert error.max() < 0.45
    np.testing.assert_allclose(*extended.query("age == 0")[["ex", "e0"]].to_numpy().T, atol=1e-7)


def infants(projection):
    return projection.rates.query("age == 0").pivot(
        index=["population", "year"], columns="sex", values="rate"
    )


@needs_shared
def test_boys_end_below_girls_only_where_they_start_so_and_every_crossing_is_marked():
    _, _, fit, goals = world()
    projection = jm.project_to_e0(fit, goals)
    ends = projection.summary.pivot(index="population", columns="sex")
    starts_below = ends.m0_jump_off.male < ends.m0_jump_off.female
    assert ((ends.m0.male < ends.m0.female) == starts_below).all()
    rates = infants(projection)
    crosses = (rates.male < 0.9998 * rates.female).groupby("population").any()
    assert (ends.boys_below_girls.male == crosses).all()


def test_a_prior_that_puts_boys_below_girls_is_marked():
    priors = {("Denmark", "female"): 0.002, ("Denmark", "male"): 0.001}
    with pytest.warns(jm.DataWarning, match="below girls'"):
        crossed = jm.project_to_e0(denmark(), targets([86, 92], [83, 89]), infant_prior=priors)
    assert crossed.summary.boys_below_girls.all()


def test_a_single_model_table_is_projected_along_its_own_family():
    start, end = (jm.model_life_table("CD-North", "female", e0) for e0 in (50, 70))
    data = jm.from_frame(start[["sex", "age", "mx"]].assign(year=2020), population="Denmark")
    projection = jm.project_to_e0(data, targets([70], [70], [2060]), None, family="cd north")
    np.testing.assert_allclose(projection.rates.rate, end.mx, rtol=1e-6)
    assert "table of 2020, with the pattern of decline of CD-North" in projection.summary.notes[0]


def test_a_projection_from_data_uses_their_last_table_alone(tmp_path):
    data, goals = jm.example().group_ages(ABRIDGED), targets([86, 92], [83, 89])
    projection = jm.project_to_e0(data, goals)
    pd.testing.assert_frame_equal(
        projection.rates, jm.project_to_e0(data.select(years=2012), goals).rates
    )
    np.testing.assert_allclose(jm.life_expectancy(projection).ex.dropna(), goals.e0, atol=1e-6)
    goals.to_csv(tmp_path / "goals.csv", index=False)
    run = jm.run_projections(data.select(years=2012), tmp_path / "out", e0=tmp_path / "goals.csv")
    np.testing.assert_allclose(run.summary.m0, projection.summary.m0, rtol=1e-6)
    with pytest.raises(jm.DataError, match="Drop family"):
        jm.project_to_e0(denmark(), goals, family="CD-West")


def test_the_diagnostics_are_the_ratios_that_they_name():
    def table(family, sex, e0):
        return jm.model_life_table(family, sex, e0)

    tables = pd.concat(table("CD-East", sex, [72.5, 75]) for sex in ("male", "female"))
    observed = jm.example().group_ages(ABRIDGED)
    checked = jm.model_table_diagnostics(tables, observed=observed)
    row, own = (
        checked.query("sex == 'male' and e0 == 75").reset_index(),
        table("CD-East", "male", 75).mx,
    )
    for column, other in {
        "log_level_ratio": table("CD-East", "male", 72.5),
        "log_sex_ratio": table("CD-East", "female", 75),
        "log_family_ratio": table("CD-West", "male", 75),
    }.items():
        np.testing.assert_allclose(row[column], np.log(own / other.mx), atol=1e-7)
    years = jm.life_expectancy(observed).query("sex == 'male' and 73.75 < ex < 76.25").year
    infant = observed.frame.query("sex == 'male' and age == 0").set_index("year").rate[years]
    assert row.n_observed[0] == len(years) > 3
    assert row.log_observed_ratio[0] == pytest.approx(np.log(own[0] / infant.median()))
    assert len(jm.plot.draw(checked, sex="male").axes) >= 7
