"""The layouts of statistical offices. In 2012, Danish e0 is 82.03 for women and 78.06 for men."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmort as jm
from jaxmort.data.labels import Span, parse_age, parse_year
from tests.support import ROOT, lenient, women

CASES = ROOT / "tests/cases/statistics"
IN_2012, IN_2010_TO_2012 = [82.03, 78.06], [81.73, 77.63]
pytestmark = lenient


def last_e0(data):
    return jm.life_expectancy(data).groupby("sex").ex.last().tolist()


def read(folder, text, name="table.csv", **options):
    (folder / name).write_text(text, encoding="utf-8")
    return jm.read(folder / name, **options)


@pytest.mark.parametrize(
    ("name", "e0", "years"),
    [
        ("01_two_row_heading.xlsx", IN_2012, (2012,)),
        ("01b_two_row_heading.csv", IN_2012, (2012,)),
        ("03_qx_qy.csv", IN_2012, (0,)),
        ("07_lx_by_sex_2012.csv", IN_2012, (2012,)),
        ("08_destatis_blocks.csv", IN_2010_TO_2012, (2009, 2010)),
        ("09_abs_no_age_heading.xlsx", IN_2010_TO_2012, (2010,)),
        ("10_statcan_footnotes.csv", IN_2012[:1], (2010, 2011, 2012)),
        ("11_period_with_slash.csv", IN_2010_TO_2012[:1], (2004, 2007, 2010)),
    ],
)
def test_a_published_layout_gives_its_life_expectancy(name, e0, years):
    data = jm.read(CASES / name)
    assert [series.sex for series in data] == ["female", "male"][: len(e0)]
    assert {series.years.starts for series in data} == {years}
    assert last_e0(data) == pytest.approx(e0, abs=0.02)


def test_infants_are_aged_0():
    in_figures = jm.from_frame(pd.read_csv(CASES / "12_infant.csv").replace("Infant", "0"))
    assert last_e0(jm.read(CASES / "12_infant.csv")) == last_e0(in_figures)


def test_repeated_headings_are_refused_with_the_option_that_reads_them():
    with pytest.raises(jm.DataError, match=r"'qx', 'qx'.*columns=.*'column 5'"):
        jm.read(CASES / "02_repeated_heading.csv")
    data = jm.read(CASES / "02_repeated_heading.csv", columns={"qx": "column 5"}, sex="female")
    assert last_e0(data) == pytest.approx(IN_2012[:1], abs=0.02)
    with pytest.raises(jm.DataError, match=r"several columns 'qx'.*'column 2'"):
        jm.read_basis(CASES / "02_repeated_heading.csv")


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("01_two_row_heading.xlsx", None),
        ("01b_two_row_heading.csv", None),
        ("02_repeated_heading.csv", {"male": "column 2", "female": "column 5"}),
        ("03_qx_qy.csv", None),
    ],
)
def test_a_basis_has_both_sexes(name, columns):
    members = pd.DataFrame({"sex": ["F", "M"], "age": 65, "amount": 1})
    valued = jm.value(members, jm.read_basis(CASES / name, columns=columns), 0.03, 2012)
    assert valued.members.best_estimate.tolist() == pytest.approx([15.02, 13.51], abs=0.006)


def test_years_that_lie_ten_apart_name_the_choice():
    with pytest.warns(jm.DataWarning, match="year_width=1"):
        jm.read(CASES / "04_every_tenth_year.csv")
    (series,) = jm.read(CASES / "04_every_tenth_year.csv", year_width=1)
    assert set(series.years.widths) == {1}
    np.testing.assert_allclose(
        series.rate[:, 10], women(years=(1990, 1990)).series[0].rate[:, 0], 1e-4
    )


def test_a_mapping_wins_within_a_file_and_across_files(tmp_path):
    mapping = {"rate": "adjusted_rate"}
    assert last_e0(jm.read(CASES / "05_mapped_rate.csv", columns=mapping)) == pytest.approx(
        [84.2], abs=0.01
    )
    frame = pd.read_csv(CASES / "05_mapped_rate.csv").assign(population="A")
    frame.drop(columns="adjusted_rate").to_csv(tmp_path / "a.csv", index=False)
    frame.drop(columns=["deaths", "exposure"]).to_csv(tmp_path / "b.csv", index=False)
    assert last_e0(jm.read(tmp_path, columns=mapping)) == pytest.approx([84.2], abs=0.01)
    doubled = frame.assign(people=2 * frame.exposure)
    (series,) = jm.from_frame(doubled, columns={"count": "people"})
    np.testing.assert_array_equal(series.exposure[:, 0], doubled.people)


def test_weeks_are_summed_to_whole_years():
    with pytest.warns(jm.DataWarning, match="Incomplete years were left out: 2012"):
        (series,) = jm.read(CASES / "13_stmf.csv").select(sex="female")
    assert series.years.starts == (2010, 2011) and series.deaths[:, 1].sum() == 26_577
    assert series.rate[-1, 1] == pytest.approx(0.1463, abs=5e-5)


@pytest.mark.parametrize(
    ("heading", "label", "n_parts"),
    [
        ("year,month", "{},{}", 12),
        ("Jahr,Kalenderwoche", "{},{}", 52),
        ("time", "{}-W{:02}", 52),
        ("time", "{}M{:02}", 12),
        ("period", "{}-{:02}", 12),
        ("period", "{}Q{}", 4),
    ],
)
def test_any_parts_of_a_year_are_summed(tmp_path, heading, label, n_parts):
    parts = [(2020, n) for n in range(1, n_parts + 1)] + [(2021, 1), (2021, 2)]
    rows = [f"{label.format(*part)},{age},2,1000" for part in parts for age in (70, 71)]
    (series,) = read(tmp_path, "\n".join([f"{heading},age,deaths,pop", *rows, ""]))
    assert series.years.starts == (2020,)
    np.testing.assert_allclose(
        [series.deaths, series.exposure], [[[2 * n_parts]] * 2, [[1000]] * 2]
    )


@pytest.mark.parametrize("name", ["14_december", "14b_december_heading.csv"])
def test_counts_of_31_december_start_the_next_year(name):
    (series,) = jm.read(CASES / name)
    assert series.years.starts == (2010, 2011) and series.exposure[65, 1] == 37_672.5


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Alter;31.12.2010;31.12.2011\n70;100;120\n71;80;90\n", {}),
        ("Bevölkerung am 31.12.\nAlter;2010;2011\n70;100;120\n71;80;90\n", {}),
        ("age,2010,2011\n70,100,120\n71,80,90\n", {"count_date": "december"}),
        ("age,1 January 2011,1 January 2012\n70,100,120\n71,80,90\n", {}),
    ],
)
def test_the_date_of_counts_may_stand_anywhere(tmp_path, text, options):
    (tmp_path / "population.csv").write_text(text, encoding="utf-8")
    (tmp_path / "deaths.csv").write_text("year,age,deaths\n2011,70,3\n2011,71,4\n")
    assert jm.read(tmp_path, **options).series[0].exposure.ravel().tolist() == [110, 85]


@pytest.mark.parametrize(
    ("label", "span"),
    [
        *[(label, Span(85, mark="+")) for label in ("85 Jahre und mehr", "85 ans et plus", "85+*")],
        *[
            (label, Span(85, mark="+"))
            for label in ("85 y más años", "85 år og derover", "85歳以上")
        ],
        *[(label, Span(1, 4)) for label in ("1 bis unter 5 Jahre", "De 1 a 4 años", "1 à 4 ans")],
        *[(label, Span(0, 0)) for label in ("Infant", "unter 1 Jahr", "Moins de 1 an")],
    ],
)
def test_ages_in_other_words(label, span):
    assert parse_age(label) == span


def test_periods_that_are_cut_short_and_years_with_footnotes():
    assert parse_year("1998/02") == Span(1998, 2002) and parse_year("2010-12") == Span(2010, 2012)
    assert {parse_year(f"2012{mark}") for mark in ("*", " 1", "\u00b9", " (p)", "p", " 2)")} == {
        Span(2012)
    }


SEXES = [("Males", "Females"), ("Hommes", "Femmes"), ("männlich", "weiblich"), ("Män", "Kvinnor")]
AGES, YEARS = range(60, 64), (2011, 2012)


def q_of(sex, year, age):
    return (age - 50 + 20 * sex + year % 10) / 1000


def in_blocks(words, delimiter, layout):
    """One table of q by sex and year, laid out as various offices do."""
    pairs = [(sex, year) for year in YEARS for sex in (0, 1)]
    if layout == "captions":
        rows = [["Age", "qx", "lx"]]
        for sex, year in pairs:
            rows += [[year]] * (sex == 0) + [[words[sex]]]
            rows += [[age, q_of(sex, year, age), ""] for age in AGES]
    elif layout == "headers again":
        rows = []
        for sex, year in pairs:
            rows += [[f"Table for {words[sex]}, {year}"], ["Age", "qx"]]
            rows += [[age, q_of(sex, year, age)] for age in AGES] + [[]]
    elif layout == "first rows":
        rows = [["", "", "Age", "qx"]]
        for sex, year in pairs:
            for age in AGES:
                labels = [year, words[sex]] if age == AGES[0] else ["", ""]
                rows.append([*labels, age, q_of(sex, year, age)])
    elif layout == "sexes across":
        rows = [["Element", "qx"], ["Sex", words[0], "", words[1], ""], ["Age", *YEARS, *YEARS]]
        rows[0] = ["Probability of dying (qx)"]
        rows += [[age, *(q_of(sex, year, age) for sex in (0, 1) for year in YEARS)] for age in AGES]
    else:
        rows = [
            ["Probability of dying (qx)"],
            ["", YEARS[0], "", YEARS[1], ""],
            ["Age", *words, *words],
        ]
        rows += [[age, *(q_of(sex, year, age) for sex, year in pairs)] for age in AGES]
    rows += [["Footnotes:"], [1, "The figures for the last year are provisional."]]
    return "".join(delimiter.join(f'"{cell}"' for cell in row) + "\n" for row in rows)


@given(
    st.sampled_from(SEXES),
    st.sampled_from(",;\t"),
    st.sampled_from(["captions", "headers again", "first rows", "sexes across", "years across"]),
)
def test_every_figure_of_a_table_in_blocks_reaches_its_cell(
    tmp_path_factory, words, delimiter, layout
):
    data = read(tmp_path_factory.mktemp("blocks"), in_blocks(words, delimiter, layout), decimal=".")
    assert [series.sex for series in data] == ["female", "male"]
    for series, sex in zip(data, (1, 0), strict=True):
        q = np.array([[q_of(sex, year, age) for year in YEARS] for age in AGES])
        np.testing.assert_allclose(series.rate, q / (1 - q / 2), rtol=1e-3)
    assert "(notes)" in " ".join(data.notes)


def test_blocks_of_places_name_the_option_that_splits_them(tmp_path):
    text = "age,mx\nNorth\n60,0.01\n61,0.02\nSouth\n60,0.03\n61,0.04\n"
    with pytest.raises(jm.DataError, match='split_by="block"'):
        read(tmp_path, text, year=2012)
    assert len(read(tmp_path, text, year=2012, split_by="block")) == 2


def test_sexes_in_an_unknown_language_take_codes(tmp_path):
    text = ",Fir,,Mna,\nAge,qx,lx,qx,lx\n60,0.02,1000,0.01,1000\n61,0.03,980,0.02,990\n"
    with pytest.raises(jm.DataError, match="two columns for qx"):
        read(tmp_path, text)
    data = read(tmp_path, text, sex_codes={"Fir": "male", "Mna": "female"})
    assert [series.rate[0, 0].round(2) for series in data] == [0.01, 0.02]
