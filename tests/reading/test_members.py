from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmort as jm
from tests.support import lenient
from tests.valuation.support import sult

PLAIN = "id,sex,birth_date,amount\n007,F,1950-05-31,1200.5\n7,M,1961-01-01,30000\n"


def read(tmp_path, text, saved_as="utf-8", **options):
    (tmp_path / "members.csv").write_bytes(text.encode(saved_as))
    return jm.read_portfolio(tmp_path / "members.csv", **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "Fund, 2025\n\nID;Gender;Date of birth;Pension\r\n007;female;31.05.1950;1.200,5\r\n"
            ";;;\r\n7;male;01.01.1961;30.000",
            {},
        ),
        (
            'id,sex,dob,amount\n007,W,5/31/1950,"1,200.50"\n7,m,1/1/1961,"30,000"\n',
            {"saved_as": "utf-8-sig"},
        ),
        (
            "id\tsex\tborn\tamount\n007\t2\t31-May-1950\t1200.5\n7\t1\tJan 1st, 1961\t3e4\n",
            {"saved_as": "utf-16", "sex_codes": {1: "male", 2: "female"}},
        ),
        (
            "id|sex|dob|Rente\n007|F|19500531|1200.5\n7|M|1961/01/01 00:00:00|30 000\n",
            {"columns": {"amount": "Rente"}},
        ),
    ],
)
def test_the_spellings_of_spreadsheets(tmp_path, text, options):
    expected = read(tmp_path, PLAIN)
    assert expected.to_numpy().tolist() == [
        ["007", "female", pd.Timestamp(1950, 5, 31), 1200.5],
        ["7", "male", pd.Timestamp(1961, 1, 1), 30000],
    ]
    pd.testing.assert_frame_equal(read(tmp_path, text, **options), expected)


def test_a_workbook_gives_the_members_of_every_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "fund.xlsx") as book:
        for sheet, born in (("Retired", datetime(1950, 3, 4)), ("Deferred", datetime(2030, 4, 3))):
            pd.DataFrame([{"sex": "F", "dob": born, "amount": 1}]).to_excel(
                book, sheet_name=sheet, index=False
            )
        pd.DataFrame({"read me": ["text"]}).to_excel(book, sheet_name="Notes")
    with (
        pytest.warns(jm.DataWarning, match="were added up"),
        pytest.warns(jm.DataWarning, match="passed over sheet 'Notes'"),
    ):
        assert jm.read_portfolio(tmp_path / "fund.xlsx").birth_date.dt.month.tolist() == [3, 4]
        with pytest.raises(
            jm.DataError, match=r"'Deferred', row 2: birth_date gives the impossible"
        ):
            jm.value(tmp_path / "fund.xlsx", sult(), 0.03, 2025)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("8,F,03/04/1950,1", "line 4, column 'birth_date'.*ambiguous.*date_order"),
        ("8,F,31/05/20,1", "line 4.*no century"),
        ("8,F,1950-02-30,1", "line 4.*is no date"),
        ("8,F,1950,1", "line 4.*format the column as dates"),
        ("8,F,,1", "line 4: there is no age"),
        ("8,F,1950-05-31,-1", "line 4: amount -1 is negative"),
        ("8,F,1950-05-31,", "line 4: amount is empty"),
        ("8,F,1950-05-31,many", "line 4, column 'amount'.*not a number"),
        ("8,1,1950-05-31,1", "line 4, column 'sex'.*sex_codes"),
        ("7,F,1950-05-31,1", "line 4: the id '7' is on line 3 too"),
        ("8", "line 4: the row has 1 fields"),
        ("8,F,1950-05-31,1,200", "line 4: the row has 5 fields"),
    ],
)
def test_a_bad_row_is_refused_by_its_number(tmp_path, row, message):
    with pytest.raises(jm.DataError, match=message):
        read(tmp_path, PLAIN + row)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,age,amount\nF,165,1", "line 2: age 165 is impossible"),
        ("sex,age,amount (log)\nF,65,1", "other unit"),
        ("sex,age,amount,amount\nF,65,1,2", "two columns"),
        ("sex,age,income\nF,65,1", "no column amount"),
        ("sex,age,amount,indexation\nF,65,1,2", "write 2% a year as 0.02"),
        ("sex,age,amount,partner_fraction\nF,65,1,0.5", "no partner_age"),
        ("sex,dob,amount\nF,31/05/1950,1\nF,05/31/1950,1", "line 3.*no date with the day first"),
        ("sex;age;amount\nF;65;1.200", "ambiguous"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(jm.DataError, match=message):
        read(tmp_path, text)


def test_per_cents_and_the_order_of_dates(tmp_path):
    text = "sex,dob,amount,indexation,partner_fraction (%),partner_age\nF,03/04/1950,1,1.5%,60,70"
    members = read(tmp_path, text, date_order="mdy")
    assert members.iloc[0, 1:5].tolist() == [pd.Timestamp(1950, 3, 4), 1, 0.015, 0.6]


def test_a_column_of_figures_is_warned_of_and_no_warning_quotes_a_member(tmp_path):
    with pytest.warns(jm.DataWarning) as caught:
        members = read(tmp_path, "name,sex,age,amount,office\nSøren,M,60,1,670", "cp1252")
    messages = " ".join(str(warning.message) for warning in caught)
    assert "Windows-1252" in messages and "'office' is not used" in messages
    assert "Søren" not in messages and members.name[0] == "Søren"


@lenient
@given(st.dates(date(1900, 1, 1), date(2004, 12, 31)))
def test_exact_ages(born):
    def birthday(year):
        leap_day = (born.month, born.day) == (2, 29) and year % 4
        return date(year, 3, 1) if leap_day else born.replace(year=year)

    last = max(year for year in (2024, 2025) if birthday(year) <= date(2025, 1, 1))
    part = (date(2025, 1, 1) - birthday(last)) / (birthday(last + 1) - birthday(last))
    members = pd.DataFrame({"sex": ["F"], "birth_date": [born], "amount": 1})
    age = jm.value(members, sult(), 0.03, 2025, paths=2).members.age[0]
    np.testing.assert_allclose(age, last - born.year + part, rtol=1e-14)
