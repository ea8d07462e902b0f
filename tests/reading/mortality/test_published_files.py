"""Files as their publishers ship them."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.support import SHARED, hmd, lenient, needs_shared

pytestmark = [needs_shared, lenient]
DATA = SHARED / "data"


def pair(code, size):
    return [f"hmd_formats/{code}.{name}_{size}.txt" for name in ("Deaths", "Exposures")]


@pytest.mark.parametrize(
    ("files", "count", "ages", "years", "counts"),
    [
        (["hmd"], 150, "0-110+", "1921-2021", True),
        (pair("AUS", "1x5"), 3, "0-110+", "1921-2016 in steps of 5", True),
        (pair("AUS", "5x5"), 3, "0-110+ in 24 groups", "1921-2016 in steps of 5", True),
        (pair("NT", "5x1"), 3, "0-110+ in 24 groups", "1971-2016", True),
        (["hmd_formats"], 12, "0-110+ in 24 groups", "1921-2016", True),
        (["hmd_formats/AUS.Mx_1x1.txt"], 3, "0-110+", "1921-2016", False),
        (["hmd_formats/AUS.Mx_5x1.txt"], 3, "0-110+ in 24 groups", "1921-2016", False),
        (["hmd_formats/AUS.fltper_5x1.txt"], 1, "0-110+ in 24 groups", "1921-2016", False),
        (
            ["hmd_formats/AUS.cMx_1x1.txt", "hmd_formats/AUS.cExposures_1x1.txt"],
            3,
            "0-110+",
            "1845-1986",
            True,
        ),
        (
            ["hmd_formats/user_edited_AUS.Deaths_1x1.txt", "hmd/AUS.Exposures_1x1.txt"],
            3,
            "0-110+",
            "1921-2021",
            True,
        ),
        (["wpp2019"], 496, "0-100+ in 22 groups", "1950-2099 in steps of 5", False),
        (["wide"], 1, "0-100", "1961-2011", True),
        (["agencies/nationallifetables3yruk.xlsx"], 2, "0-100", "1980-2020", False),
        (["agencies/ucd_single_age_sex_2001-2020.txt"], 2, "0-100+", "2001-2020", True),
        (
            ["agencies/WPP2024_Life_Table_Abridged_subset.csv"],
            9,
            "0-100+ in 22 groups",
            "2019-2023",
            False,
        ),
    ],
)
def test_reads_with_no_options_and_gives_life_tables(files, count, ages, years, counts):
    data = jm.read(*(DATA / name for name in files))
    first = data.series[0]
    assert (len(data), str(first.ages), str(first.years)) == (count, ages, years)
    assert (first.deaths is not None) == counts
    assert 10 < jm.life_expectancy(data, 65).ex.median() < 25


@pytest.mark.parametrize("code", ["AUS", "BEL"])
def test_hmd_numbers_equal_those_that_pandas_parses(code):
    path = DATA / f"hmd/{code}.Exposures_1x1.txt"
    table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")
    np.testing.assert_allclose(hmd(code).select(sex="male").frame.exposure, table.Male, rtol=1e-15)


def test_january_counts_come_close_to_hmds_own_exposures():
    data = jm.read(DATA / "hmd/BEL.Deaths_1x1.txt", DATA / "hmd_formats/BEL.Population.txt")
    ranges = {"sex": "total", "ages": (1, 80), "years": (1922, 2018)}
    ratio = data.select(**ranges).frame.exposure / hmd("BEL").select(**ranges).frame.exposure
    assert (ratio - 1).abs().median() < 0.002


def test_the_ons_workbook_keeps_its_sexes_apart():
    data = jm.read(DATA / "agencies/nationallifetables3yruk.xlsx")
    np.testing.assert_allclose(jm.life_expectancy(data, years=2018).ex, [82.86, 79.04], atol=0.02)
    # The sheet for 2012-2014 has working columns, one headed "rate", right of the female table.
    assert data.frame.rate.notna().all()


def test_a_file_of_life_expectancies_is_named_as_such():
    with pytest.raises(jm.DataError, match=r"E0per.*no source of death rates"):
        jm.read(DATA / "hmd_formats/AUS.E0per.txt")
