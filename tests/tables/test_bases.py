import re

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import plot
from tests.support import ABRIDGED, SHARED, lenient, needs_shared, remade, women

FILES = [
    ("q.xml", None),
    ("q.xlsx", None),
    ("q.csv", None),
    ("q.csv", "year"),
    ("q.xlsx", "cohort"),
]
SOA = ("t1501", "t2585", "t3123", "t3533", "t3534", "t2583", "t3609", "t3610")


def written(tmp_path, text, name="table.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("model", ["lee-carter", "saint"])
def test_q_is_the_life_tables_and_the_table_is_closed(model):
    future = jm.forecast(jm.fit(women(ages=(20, 98)), model), 8)
    basis, table = jm.basis(future).frame, jm.life_table(future)
    np.testing.assert_allclose(basis.q, table.qx, rtol=1e-11)
    assert basis[["year", "age"]].equals(table[["year", "age"]])
    assert set(basis.q[basis.age == 120]) == {1}


@lenient
def test_groups_and_periods_are_spread_to_single_ones():
    grouped = women().group_ages(ABRIDGED)
    targets = pd.DataFrame(
        {"population": "Denmark", "sex": "female", "year": [2020, 2021], "e0": [84, 84.2]}
    )
    for source in (grouped, jm.project_to_e0(jm.lee_carter(grouped, "un"), targets)):
        table = jm.life_table(source).query("year == year.max()").set_index("age")
        q = jm.basis(source).wide()[table.year.iloc[0]]
        alive = np.append(1, np.cumprod(1 - q))
        np.testing.assert_allclose(alive[ABRIDGED], table.lx[ABRIDGED] / 1e5, rtol=1e-12)
        assert alive[86:].sum() / alive[85] + 0.5 == pytest.approx(table.ex[85], rel=0.02)
        assert (q.diff(2)[60:] > 0).all()


def test_periods_of_five_years_change_at_a_steady_pace():
    rate = np.outer(np.geomspace(0.01, 0.5, 41), [1, 0.8])
    data = jm.from_arrays(rate=rate, ages=range(60, 101), years=["2000-2004", "2005-2009"])
    mx = 0.01 * 0.8 ** np.clip((np.arange(10) - 2) / 5, 0, 1)
    np.testing.assert_allclose(jm.basis(data).wide().loc[60], mx / (1 + mx / 2))


def test_a_missing_rate_is_named_and_cannot_be_valued():
    (series,) = women()
    deaths = np.where(
        (series.years.first == 2012) & (series.ages.lower == 70)[:, None], np.nan, series.deaths
    )
    with pytest.warns(jm.DataWarning, match="q is NaN where a rate is missing, in 2012"):
        basis = jm.basis(remade(series, deaths=deaths))
    with pytest.raises(jm.DataError, match="lacks a q"):
        jm.value(pd.DataFrame([{"sex": "F", "age": 65, "amount": 1}]), basis, 0.03, 2010)


def test_wide_tables_and_scaling():
    basis = jm.basis([[0.1, 0.2], [0.6, 0.7], [1, 1]], [60, 61, 62], [2020, 2021], "male")
    assert basis.wide().loc[61, 2020] == basis.wide("cohort").loc[61, 1959] == 0.6
    assert basis.wide("cohort").loc[:, 1960].tolist()[:2] == [0.1, 0.7]
    assert basis.scaled(0.5).frame.q.tolist() == [0.05, 0.3, 1, 0.1, 0.35, 1]
    assert basis.scaled({"male": 1.5}).wide()[2021].tolist() == pytest.approx([0.3, 1, 1])
    assert len(plot.draw(basis).axes) == 1


@pytest.mark.parametrize(("name", "by"), FILES)
def test_what_is_written_reads_back(tmp_path, name, by):
    basis = jm.basis(jm.forecast(jm.lee_carter(jm.example()), 3))
    basis.write(tmp_path / name, by)
    pd.testing.assert_frame_equal(
        jm.read_basis(tmp_path / name).frame, basis.frame, rtol=1e-15, atol=0
    )


def test_a_scale_by_age_and_year_holds_its_last_year_and_its_nearest_age(tmp_path):
    base = written(tmp_path, "Age;Men;Women\n60;0,1;0,05\n61;0,2;0,1\n62;1;1")
    scale = written(tmp_path, "age,2021,2022\n61,1%,-0.02\n62,0.01,0.01", "scale.csv")
    basis = jm.read_basis(base, scale=scale, base_year=2020)
    men = basis.select(sex="male").wide()
    np.testing.assert_allclose(
        men.loc[60, 2020:2024], 0.1 * np.cumprod([1, 0.99, 1.02, 1.02, 1.02])
    )
    assert set(men.loc[62]) == {1}
    by_one_rate = jm.basis(jm.read_basis(base), years=[2400], scale=0.01, base_year=2020)
    assert by_one_rate.frame.q[0] == pytest.approx(0.05 * 0.99**380)
    for options, message in (({}, "needs the base_year"), ({"base_year": 2015}, "starts in 2021")):
        with pytest.raises(jm.DataError, match=message):
            jm.read_basis(base, scale=scale, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,1,2,ultimate\n60,0.1,0.2,0.3", "select-and-ultimate"),
        ("age,duration,q\n60,1,0.1", "select-and-ultimate"),
        ("age,mx\n60,0.1", "central rates"),
        ("age,male lx\n60,0.9", "may be neither q nor a rate of improvement"),
        ("age,q per 1000\n60,0.9", "scaled"),
        ("age,q\n60,12.5", "age 60 has q = 12.5"),
        ("age,q\n60,0.1\n65,0.2", "age 61 has no value"),
        ("age,q\n60-64,0.1", "line 2, column 'age'.*group of ages"),
        ("age,q,smoker\n60,0.1,yes\n60,0.2,no", "age 60 has several values"),
        ("population,age,q\nFund,60,0.1\nFUND,61,0.2", "two ways"),
        ("age,improvement\n60,0.01", "rates of improvement"),
        ("<!DOCTYPE x [<!ENTITY a 'b'>]><XTbML/>", "not XTbML"),
        ("<XTbML><Table>", "not valid XML"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(jm.DataError, match=message):
        jm.read_basis(written(tmp_path, text))


def test_xtbml_with_a_scaling_factor_or_a_select_period(tmp_path):
    jm.basis([[0.25]], [60], [2020], "female").write(tmp_path / "q.xml")
    text = (tmp_path / "q.xml").read_text()
    per_mille = text.replace("Factor>0<", "Factor>3<").replace(">0.25<", ">250<")
    assert jm.read_basis(written(tmp_path, per_mille)).frame.q[0] == 0.25
    with pytest.raises(jm.DataError, match="select-and-ultimate"):
        jm.read_basis(written(tmp_path, text.replace('id="Year"', 'id="Duration"')))
    with pytest.raises(jm.DataError, match="is female, not male"):
        jm.read_basis(tmp_path / "q.xml", sex="male")


def test_cohort_life_tables_name_their_calendar_years():
    table = jm.life_table(jm.forecast(jm.lee_carter(women())), kind="cohort", age=65, years=2025)
    assert set(table.birth_year) == {1960}
    assert table.calendar_year.tolist() == list(range(2025, 2060))


@needs_shared
@pytest.mark.parametrize("name", SOA)
def test_the_soas_files(tmp_path, name):
    path = SHARED / f"data/soa/{name}.xml"
    read = jm.read_scale if SOA.index(name) > 4 else jm.read_basis
    tables = read(path)
    printed = re.findall(r"<Y t=[^>]*>([^<]+)", path.read_text(encoding="utf-8-sig"))
    assert sorted(tables.frame.iloc[:, -1]) == sorted(map(float, printed))
    assert set(tables.frame.sex) == {"female" if name in ("t3533", "t3609") else "male"}
    for file, by in FILES[:3]:
        tables.write(tmp_path / file, by)
        pd.testing.assert_frame_equal(read(tmp_path / file).frame, tables.frame, check_exact=True)


@needs_shared
def test_the_irs_static_table_for_2024():
    """A fraction of a year of projection is interpolated between whole ones.

    The print was rounded to six decimals and then to five, so it can be off by over half a unit.
    """
    folder = SHARED / "data/irs"
    basis = jm.read_basis(
        folder / "base_2012.csv", scale=list(folder.glob("mp2021*")), base_year=2012
    )
    years = pd.read_csv(folder / "projection_years.csv", index_col="Age")
    published = pd.read_csv(folder / "published_static_2024.csv", header=1, index_col="Age")
    for column in years:
        q = basis.select(*column.split()[::-1]).wide()
        ours = [
            np.interp(2024 + ahead, q.columns, q.loc[age]) for age, ahead in years[column].items()
        ]
        np.testing.assert_allclose(ours, published[column], atol=6e-6, rtol=0)
