"""Funds' files as they come. The three members of members.csv are worth 345,223."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmort as jm
from tests.support import ROOT, lenient

CASES = ROOT / "tests/cases/funds"
MEMBERS, WORTH = CASES / "members.csv", 345_223
pytestmark = lenient


def q(name="q.csv"):
    return jm.read_basis(CASES / name)


def worth(members=MEMBERS, basis=None, interest=0.03):
    return round(jm.value(members, basis or q(), interest, 2025).summary.best_estimate[0])


def written(folder, text, name="fund.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("01_percent_cells.xlsx", 495_671),
        ("02a_nra.csv", 289_759),
        ("02c_frequency.csv", 332_739),
        ("02d_cola.csv", 416_199),
        ("02e_factor.csv", 347_764),
        *[(name, WORTH) for name in ("03a_pcm.csv", "03b_thousands.csv", "11_currency.csv")],
        ("12_man_vrouw.csv", WORTH),
        ("13_serial_dates.csv", 341_042),
        ("14_short_years.csv", 341_042),
        ("15_no_partner.csv", 375_126),
        ("16_tranches.csv", 354_228),
    ],
)
def test_members_are_worth_what_their_file_means(name, expected):
    assert worth(CASES / name) == expected


@pytest.mark.parametrize(
    ("name", "message", "options"),
    [
        ("02b_date_of_death.csv", "'date_of_death' would change", {"ignore": "date_of_death"}),
        ("03c_points.csv", "point may mark decimals or thousands", {"decimal": ","}),
        ("06_two_years.xlsx", "sheets '2024', '2025'", {"sheet": "2025"}),
    ],
)
def test_a_refusal_names_the_option_that_reads_the_file(name, message, options):
    with pytest.raises(jm.DataError, match=f"{message}.*{next(iter(options))}="):
        worth(CASES / name)
    assert worth(jm.read_portfolio(CASES / name, **options)) == WORTH


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Sterbedatum", ["", "18.03.2024", ""]),
        ("Zahlweise", ["monatlich"] * 3),
        ("Status", ["Deferred", "Pensioner", "Pensioner"]),
        ("Status", ["Pensioner", "Deceased", "Pensioner"]),
        ("Currency", ["GBP", "EUR", "GBP"]),
        ("Increase basis", ["CPI"] * 3),
        ("Increase type", ["Level"] * 3),
        ("Form", ["J&S 50%", "Single", "Single"]),
        ("Timing", ["arrears"] * 3),
        ("Eläkeikä", [65, 65, 63]),
        ("Korotus", ["2%"] * 3),
        ("retirment age", [67] * 3),
        ("Pension 2", [100, 200, 300]),
    ],
)
def test_a_column_that_would_change_the_value_is_refused_in_any_words(tmp_path, heading, cells):
    pd.read_csv(MEMBERS).assign(**{heading: cells}).to_csv(tmp_path / "fund.csv", index=False)
    with pytest.raises(jm.DataError, match=f"{heading}' would change"):
        jm.read_portfolio(tmp_path / "fund.csv")


def test_a_column_that_is_set_aside_stays_aside():
    assert worth(jm.read_portfolio(CASES / "02e_factor.csv", ignore="factor")) == WORTH


def test_columns_that_change_nothing_are_carried_along():
    harmless = {"Partner name": "Kim", "Pension scheme": "A", "Status": "Pensioner", "factor": 1}
    harmless |= {"Currency": "GBP", "date_of_death": None, "Salary": 50_000}
    assert worth(pd.read_csv(MEMBERS).assign(**harmless)) == WORTH


@given(
    st.sampled_from(
        [
            *[
                (text, 12)
                for text in ("Monthly pension", "Monatsrente", "Rente (mtl.)", "pension_pm")
            ],
            *[(text, 1000) for text in ("Pension (£000)", "Rente in TEUR", "amount (k€)")],
            *[
                (text, 1)
                for text in ("Pension p.a.", "Annual pension (GBP)", "Pension (€ per year)")
            ],
            ("Pension (£k per month)", 12_000),
            ("Quarterly pension", 4),
        ]
    ),
    st.sampled_from(["{}", "£{}", "{} €", "CHF {}", "{} kr."]),
    st.booleans(),
)
def test_an_amount_comes_to_the_same_in_any_unit(tmp_path_factory, unit, money, has_total):
    heading, factor = unit
    amounts = [12_000 / factor, 9000 / factor, 6000 / factor]
    rows = [f"{n},M,{60 + n},{money.format(f'{amount:.2f}')}" for n, amount in enumerate(amounts)]
    rows += [f"Summe,,,{sum(amounts):.2f}"] * has_total
    text = "\n".join([f"id,sex,age,{heading}", *rows, ""])
    members = jm.read_portfolio(written(tmp_path_factory.mktemp("units"), text))
    assert members.amount.tolist() == [12_000, 9000, 6000]
    notes = " ".join(members.attrs["notes"])
    assert ("multiplied by" in notes) == (factor != 1) and ("line 5" in notes) == has_total


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,age,Pension (havi)\nM,60,100\n", "'havi' may be a unit"),
        ("sex,age,amount\nM,60,£100\nF,60,€100\n", "one currency"),
        ("sex,age,amount,Indexation (%)\nM,60,100,0.02\n", "may be fractions"),
        ("sex,birth_date,amount\nM,1960,100\n", "no date"),
        ("sex,birth_date,amount\nM,31/05/22,100\n", "1922 or 2022"),
        ("sexo,age,amount\nM,60,100\n", "sex_codes="),
        ("id,sex,age,amount,tranche\n1,M,60,1,a\n1,M,61,1,b\n", "Its age differs"),
        ("id,sex,age,amount\n1,M,60,1\n1,M,60,2\n", "column tranche"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, text, message):
    with pytest.raises(jm.DataError, match=message):
        jm.read_portfolio(written(tmp_path, text))


@pytest.mark.parametrize(
    ("heading", "letters"), [("geslacht", "MV"), ("sexe", "HF"), ("sexo", "HM"), ("køn", "MK")]
)
def test_letters_for_the_sexes_go_by_their_heading(tmp_path, heading, letters):
    text = f"{heading},age,amount\n{letters[0]},60,1\n{letters[1]},60,1\n"
    assert jm.read_portfolio(written(tmp_path, text)).sex.tolist() == ["male", "female"]


def test_a_total_is_no_member_and_a_member_no_total(tmp_path):
    with pytest.warns(jm.DataWarning, match="line 5 is a total"):
        assert worth(CASES / "07_total_row.csv", q("unisex.csv")) == 370_263
    assert worth(pd.read_csv(CASES / "07_total_row.csv"), q("unisex.csv")) == 370_263
    text = "employer,sex,age,amount\nShell,M,60,1\nTotal,F,70,5\nSum,M,80,3\n"
    assert len(jm.read_portfolio(written(tmp_path, text))) == 3


def test_sheets_of_different_members_are_added_up_with_a_warning(tmp_path):
    members = pd.read_csv(MEMBERS)
    with pd.ExcelWriter(tmp_path / "fund.xlsx") as book:
        for sex, rows in members.groupby("sex"):
            rows.to_excel(book, sheet_name=f"Section {sex}", index=False)
    with pytest.warns(jm.DataWarning, match="'Section F', 'Section M' were added up"):
        assert worth(tmp_path / "fund.xlsx") == WORTH


def test_the_tranches_of_a_member_die_together():
    whole = pd.DataFrame({"id": [1, 2], "sex": "M", "age": [60.5, 70], "amount": [10.0, 5.0]})
    whole = whole.assign(partner_fraction=0.5, partner_age=58)
    split = whole.iloc[[0, 0, 1]].assign(amount=[4.0, 6.0, 5.0], tranche=list("aba"))
    one, two = (jm.value(fund, q(), 0.03, 2025, chance=True, paths=500) for fund in (whole, split))
    assert two.summary.members[0] == 2
    assert two.summary.sd_chance[0] == pytest.approx(one.summary.sd_chance[0])
    np.testing.assert_allclose(two.draws, one.draws)
    unlike = split.assign(retirement_age=[60, 65, 65], partner_fraction=[0, 1, 0.5])
    summary = jm.value(unlike, q(), 0.03, 2025, chance=True, paths=40_000).summary
    assert summary.sd[0] == pytest.approx(summary.sd_chance[0], rel=0.02)


def test_curves_in_per_cent_and_in_months(tmp_path):
    for name in ("01b_percent_curve.xlsx", "05_months_curve.csv"):
        assert worth(interest=CASES / name) == 355_027
    with pytest.raises(jm.DataError, match=r'per cent.*unit="percent"'):
        jm.read_curve(CASES / "04_low_curve.csv")
    assert worth(interest=jm.read_curve(CASES / "04_low_curve.csv", unit="percent")) == 434_522
    for text in (
        "Tenor,Rate (bp)\n6M,100\n1Y,200\n2Y,300\n",
        "Laufzeit (Monate);Zins in Prozent\n12;2,0\n24;3,0\n",
        "Spot rates in per cent\nterm,rate\n1,2\n2,3\n",
    ):
        np.testing.assert_allclose(jm.read_curve(written(tmp_path, text)).spot, [0.02, 0.03])
    bare = written(tmp_path, "term,rate\n12,0.02\n24,0.03\n36,0.03\n")
    with pytest.raises(jm.DataError, match="term_unit="):
        jm.read_curve(bare)
    assert len(jm.read_curve(bare, term_unit="months").spot) == 3


def test_a_scale_that_raises_mortality_needs_its_sign():
    with pytest.raises(jm.DataError, match='sign="change"'):
        jm.read_scale(CASES / "08_negative_scale.csv")
    scale = jm.read_scale(CASES / "08_negative_scale.csv", sign="change")
    assert worth(basis=jm.basis(q(), scale=scale, base_year=2012)) == 386_073


def test_experience_does_not_guess_its_period():
    with pytest.raises(jm.DataError, match=r"before 2020.*start"):
        jm.experience(CASES / "09_no_start.csv", q(), end="2024-12-31")
    study = jm.experience(CASES / "09_no_start.csv", q(), start="2020-01-01", end="2024-12-31")
    assert study.summary.actual.sum() / study.summary.expected.sum() == pytest.approx(
        0.84, abs=0.005
    )
    with pytest.warns(jm.DataWarning, match=r"after 2024.*end"):
        jm.experience(CASES / "09_no_start.csv", q(), start="2020-01-01", end="2029-12-31")


def test_experience_counts_a_death_without_exposure():
    data = jm.read(ROOT / "tests/cases/statistics/06_death_without_exposure.csv")
    with pytest.warns(jm.DataWarning, match="deaths at age 95 have no exposure"):
        study = jm.experience(data, q())
    assert study.summary.actual.tolist() == [study.by_age.actual.sum()] == [10]


@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.sampled_from([0, 2.5, np.nan])), min_size=3, max_size=9
    )
)
def test_experience_never_loses_a_death(cells):
    deaths, exposure = np.array([(1, 50), *cells], float).T[..., None]
    data = jm.from_arrays(
        deaths, exposure, ages=range(88, 89 + len(cells)), years=[2012], sex="male"
    )
    with warnings.catch_warnings(action="ignore"):
        study = jm.experience(data, q(), band=2)
    assert study.summary.actual[0] == study.by_age.actual.sum() == deaths.sum()


def test_a_job_names_its_own_options(tmp_path):
    with pytest.raises(jm.DataError, match="member_sheet="):
        jm.run_valuation(CASES / "06_two_years.xlsx", out=tmp_path, basis=CASES / "q.csv")
    run = jm.run_valuation(
        CASES / "06_two_years.xlsx",
        out=tmp_path,
        basis=CASES / "q.csv",
        member_sheet="2025",
        curve=CASES / "04_low_curve.csv",
        curve_unit="percent",
    )
    assert round(pd.read_csv(run.out / "summary.csv").best_estimate[0]) == 434_522
