"""Layouts that people use, each with the result that it must give."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.support import ABRIDGED, ROOT, SHARED, lenient, needs_shared

CASES = ROOT / "tests/cases"
SINGLE_E0, ABRIDGED_E0 = 82.03, 82.18


def read(case, **options):
    (path,) = CASES.glob(f"{case}_*")
    return jm.read(path, **options)


def last_e0(data):
    return jm.life_expectancy(data).ex.iloc[-1]


def denmark(**selection):
    return jm.example().select(**{"years": (2010, 2012), **selection})


def assert_same_counts(data, expected):
    columns = ["sex", "year", "age", "deaths", "exposure", "age_width"]
    pd.testing.assert_frame_equal(data.frame[columns], expected.frame[columns])


@pytest.mark.parametrize(
    ("case", "e0"),
    [
        *((case, SINGLE_E0) for case in ("01", "02")),
        *((case, ABRIDGED_E0) for case in ("06", "15", "19", "20")),
    ],
)
def test_read_with_no_options_and_no_warning(case, e0):
    assert last_e0(read(case)) == pytest.approx(e0, abs=0.01)


def test_q_alone_gives_rates():
    data, true = read("11"), denmark(sex="female", years=2012)
    np.testing.assert_allclose(data.series[0].rate[:-1], true.series[0].rate[:-1], atol=1e-6)
    # A q of 1 does not give the open group's rate, and 3.55% of the table live to be in it.
    assert last_e0(data) == pytest.approx(SINGLE_E0, abs=0.02)


def test_commutation_columns_are_named_as_unused():
    assert "'D(x)', 'M(x)'" in read("01").notes[0]


def test_an_exact_spelling_wins():
    data = read("02", columns={"deaths": "dx", "exposure": "Lx"}, open_group=True)
    assert data.series[0].exposure[0, 0] == 99717.08
    assert last_e0(data) == pytest.approx(SINGLE_E0, abs=0.005)


def test_a_mapping_that_fits_nothing_is_an_error():
    with pytest.raises(jm.DataError, match=r"no column.*Exposure_adjusted.*mean 'Exposure_adj'"):
        read("02b", columns={"exposure": "Exposure_adjusted"})


def test_q_comes_back_from_the_life_table_and_the_open_group_is_closed_by_a_stated_rule():
    data = read("03")
    given = pd.read_csv(CASES / "03_qx_heading_female.csv").iloc[:, -1]
    np.testing.assert_allclose(jm.life_table(data).qx, given, rtol=1e-9)
    assert "Kannisto" in data.summary.notes[0]
    assert SINGLE_E0 - 0.05 < last_e0(data) < ABRIDGED_E0 + 0.05


def test_months_become_years():
    with pytest.warns(jm.DataWarning, match="months"):
        assert last_e0(read("04")) == pytest.approx(ABRIDGED_E0, abs=0.005)


def test_points_in_a_workbooks_text_are_ambiguous():
    with pytest.raises(jm.DataError, match=r"row 15.*'1\.453' is ambiguous"):
        read("05")
    assert last_e0(read("05", decimal=",")) == pytest.approx(ABRIDGED_E0, abs=0.005)


def test_a_sheet_with_other_headings_is_read():
    assert list(read("07").summary.sex) == ["female", "male"]


def test_one_matrix_given_twice():
    with pytest.warns(jm.DataWarning, match="deaths equal exposures"):
        read("08")


def test_rates_with_population_counts_give_counts():
    with pytest.warns(jm.DataWarning, match="1 January"):
        (women,) = read("09").select(sex="female")
    counts = denmark(sex="female", years=(2009, 2010)).group_ages(ABRIDGED).series[0].exposure
    np.testing.assert_allclose(women.exposure[:, 0], counts.mean(axis=1), atol=0.01)
    assert women.rate[0, 0] == pytest.approx(0.002880)


@pytest.mark.parametrize("case", ["10", "10b"])
def test_eurostat(case):
    with pytest.warns(jm.DataWarning, match="1 January"):
        (women,) = read(case)
    assert (women.key, str(women.ages), str(women.years)) == (
        ("DK", "female"),
        "0-99+",
        "2010-2011",
    )
    assert (women.deaths[0, 0], women.exposure[0, 0]) == (98, (30962 + 30150) / 2)
    assert women.exposure[5, 1] == (32264 + 32192) / 2
    assert np.argwhere(np.isnan(women.rate)).tolist() == ([[6, 0]] if case == "10" else [])


def test_sources_with_different_years_keep_the_common_ones():
    with pytest.warns(jm.DataWarning, match="common years 2011-2012"):
        data = read("12")
    assert "common years" in data.summary.notes[0]
    assert last_e0(data) == pytest.approx(ABRIDGED_E0, abs=0.005)


def test_a_mistyped_year_is_named_by_its_line():
    with pytest.raises(jm.DataError, match=r"line 97.*2102"):
        read("13")


def test_a_further_column_is_named_and_then_summed_over_or_split_by():
    with pytest.raises(jm.DataError, match=r"column 'Smoker'.*sum_over=.*split_by="):
        read("14")
    rows = pd.read_csv(CASES / "14_smoker.csv")
    assert read("14", sum_over="Smoker").frame.deaths.sum() == rows.Deaths.sum()
    split = read("14", split_by="smoker", population="Fund").frame
    totals = split.groupby("population").deaths.sum().to_dict()
    assert totals == {
        f"Fund (Smoker {k})": n for k, n in rows.groupby("Smoker").Deaths.sum().items()
    }


def test_a_table_without_years_takes_the_users():
    assert "no year" in read("15").summary.notes[0]
    assert read("15", year=2012).summary.first_year[0] == 2012


def test_a_matrix_with_years_down_the_side():
    expected = denmark(sex="female").series[0].rate
    np.testing.assert_allclose(read("16").series[0].rate, expected, atol=5e-7)


@lenient
def test_the_un_portal_names_what_it_lacks_and_reads_with_it(tmp_path):
    with pytest.raises(jm.DataError, match=r"deaths for Denmark.*no file gives the exposures"):
        read("18")
    rows = pd.read_csv(CASES / "18_portal/deaths.csv", sep="|", skiprows=1)
    expected = denmark(sex="female").group_ages(ABRIDGED)
    people = rows.assign(Value=expected.frame.exposure, Indicator="Population by age and sex")
    people.to_csv(tmp_path / "unpopulation_dataportal.csv", index=False)
    assert_same_counts(jm.read(CASES / "18_portal", tmp_path), expected)


@lenient
@pytest.mark.parametrize(
    ("name", "sex"),
    [
        *((name, None) for name in ("demogdata.rds", "frame.rds", "tibble.rds", "Denmark.RData")),
        *((name, "female") for name in ("initial.rds", "several.rda")),
    ],
)
def test_files_that_r_wrote(name, sex):
    data = jm.read(CASES / "r" / name)
    assert data.populations == ["Denmark"]
    assert_same_counts(data, denmark(sex=sex))


def test_r_objects_of_other_kinds_are_named():
    with pytest.warns(jm.DataWarning, match="'births'.*fertility"):
        data = jm.read(CASES / "r/several.rda")
    assert "remark" in data.notes[-1]
    rates = jm.read(CASES / "r/Denmark_female_mx.rds").series[0].rate
    np.testing.assert_allclose(rates, denmark(sex="female").series[0].rate)


@needs_shared
def test_the_us_social_security_tables():
    data = jm.read(SHARED / "data/agencies/PerLifeTables_F_Hist_TR2020.csv")
    assert data.series[0].key == ("United States", "female")
    assert last_e0(data) == pytest.approx(80.96, abs=0.005)
