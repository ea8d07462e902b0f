"""A heading or a name means what it says, brackets and case included, and nothing vanishes."""

import bz2
import gzip
import lzma
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmort as jm
from tests.support import ABRIDGED, ROOT, lenient, quietly

DATA = jm.example().select(years=(2010, 2012)).group_ages(ABRIDGED)
WOMEN = DATA.select(sex="female")
ROWS = WOMEN.frame[["year", "age", "deaths", "exposure", "rate"]]
TABLE = jm.life_table(WOMEN)
LABELS, COUNTS = ROWS[["year", "age"]], ROWS.drop(columns="rate")
AGES = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 85, 5)), "85+"]


def read(folder, frame, name="female.csv", **options):
    frame.to_csv(folder / name, index=False)
    return jm.read(folder / name, **options)


def assert_rates(data, closed_only=False):
    rows = slice(-1 if closed_only else None)
    np.testing.assert_allclose(data.series[0].rate[rows], WOMEN.series[0].rate[rows], rtol=1e-3)


def matrix(column, table=ROWS):
    return table.pivot(index="age", columns="year", values=column).set_axis(AGES)


@pytest.mark.parametrize(
    ("heading", "column", "times"),
    [
        *((text, "rate", 1e3) for text in ("mx (per 1,000)", "Rate per 1000", "1000mx", "mx (‰)")),
        *((text, "rate", 1e3) for text in ("mx x1000", "rate_per_1000", "m(x) [per mille]")),
        *((text, "rate", 1e5) for text in ("Death rate per 100,000 population", "Rate/100k")),
        *((text, "rate", 100) for text in ("Rate (%)", "mx %", "Mortality rate (per cent)")),
        *((text, "exposure", 1e-3) for text in ("Exposure (thousands)", "Exposure ('000)")),
        *((text, "exposure", 1e-3) for text in ("Exposure (000s)", "Exposure (x 1,000)")),
        *((text, "exposure", 1e-3) for text in ("Exposure (1000s)", "Exposure in thousands")),
        *((text, "exposure", 12) for text in ("Exposure [person-months]", "exposure_months")),
        ("Exposure (days)", "exposure", 365.25),
        ("Deaths (millions)", "deaths", 1e-6),
    ],
)
def test_units_are_converted_and_said(tmp_path, heading, column, times):
    rows = ROWS.drop(columns=["deaths", "exposure"] if column == "rate" else "rate")
    rows = rows.assign(**{column: rows[column] * times}).rename(columns={column: heading})
    with pytest.warns(jm.DataWarning, match="multiplied by"):
        assert_rates(read(tmp_path, rows))


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ({"age": "Age (months)"}, "months"),
        ({"deaths": "Deaths (per 1,000)"}, "no file gives the deaths"),
        ({"deaths": "Deaths (log)"}, "log"),
        ({"exposure": "Exposure (%)"}, "no file gives the exposures"),
    ],
)
def test_units_that_cannot_be_converted_are_refused(tmp_path, headings, message):
    with pytest.raises(jm.DataError, match=message):
        read(tmp_path, COUNTS.rename(columns=headings))


def test_a_bracket_that_is_not_understood_is_named(tmp_path):
    with pytest.warns(jm.DataWarning, match="'amounts' was not understood"):
        read(tmp_path, COUNTS.rename(columns={"deaths": "Deaths (amounts)"}))
    assert_rates(read(tmp_path, COUNTS.rename(columns={"age": "Age (years)"})))


def test_initial_exposure_becomes_central(tmp_path):
    rows = COUNTS.assign(exposure=COUNTS.exposure + COUNTS.deaths / 2)
    with pytest.warns(jm.DataWarning, match="initial exposure"):
        assert_rates(read(tmp_path, rows.rename(columns={"exposure": "Exposure (initial)"})))


@pytest.mark.parametrize(
    "headings",
    [
        *({"qx": text} for text in ("q", "QX", "nqx", "q(x,n)", "q_x", "Rate (q)", "5qx")),
        {"qx": "Probability of dying"},
        {"lx": "lx"},
        {"lx": "Lx"},
        {"lx": "Survivors"},
        {"qx": "qx", "dx": "dx", "ex": "ex"},
        {"qx": "Qx", "lx": "Lx", "dx": "Dx", "ex": "Ex"},
        {"dx": "d(x)", "Lx": "L(x)"},
        {"lx": "lx", "dx": "dx", "qx": "Mortality rate", "ex": "ex"},
        {"lx": "lx", "mx": "Mortality rate"},
        {"qx": "Initial mortality rate"},
        {"lx": "Survivors", "dx": "Deaths", "Lx": "Person-years"},
        {"Lx": "Lx", "lx": "lx", "Tx": "Tx"},
    ],
    ids=str,
)
def test_life_tables_give_the_rates_that_they_were_made_from(tmp_path, headings):
    rows = TABLE[["year", "age", *headings]].rename(columns=headings)
    data = read(tmp_path, rows)
    assert data.series[0].deaths is None
    assert_rates(data, closed_only=not {"ex", "Lx", "mx"} & set(headings))


def test_dx_and_ex_beside_q_are_counts_if_their_ratio_says_so(tmp_path):
    rows = COUNTS.set_axis(["year", "age", "dx", "ex"], axis=1).assign(qx=TABLE.qx)
    assert read(tmp_path, rows).frame.deaths.equals(ROWS.deaths)


def test_a_capital_mx_is_a_rate_only_if_it_rises_with_age(tmp_path):
    rows = TABLE[["year", "age", "lx"]]
    assert_rates(read(tmp_path, rows.assign(Mx=ROWS.rate)))
    assert_rates(read(tmp_path, rows.assign(Mx=TABLE.lx / 5e5)), closed_only=True)


def test_survival_from_birth_is_lx_and_an_indicator_says_that_a_rate_is_q(tmp_path):
    assert_rates(read(tmp_path, LABELS.assign(px=TABLE.lx / 1e5)), closed_only=True)
    assert_rates(read(tmp_path, LABELS.assign(Measure="qx", Rate=TABLE.qx)), closed_only=True)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"1qx": TABLE.qx / 5}, "ages are 5 apart"),
        ({"qx": TABLE.qx / 5, "lx": TABLE.lx}, "not for whole age groups"),
        ({"q[x]": TABLE.qx / 2, "Ultimate": TABLE.qx}, "select and ultimate"),
        ({"Dx": TABLE.lx, "Nx": TABLE.Tx, "Mx": TABLE.lx / 9}, "no source of death rates"),
        ({"ln(mx)": np.log(TABLE.mx)}, "logarithms"),
    ],
)
def test_columns_that_only_look_like_rates_are_refused(tmp_path, columns, message):
    with pytest.raises(jm.DataError, match=message):
        read(tmp_path, LABELS.assign(**columns))


def test_spare_columns_and_words_leave_a_table_of_counts_as_it_is(tmp_path):
    data = read(tmp_path, COUNTS.assign(log_mx=np.log(ROWS.rate)), "fund_qx_female.csv")
    assert data.populations == ["fund_qx"] and "'log_mx'" in data.notes[0]


def test_groups_that_end_where_the_next_begins(tmp_path):
    labels = [*(f"{low}-{high}" for low, high in pairwise(ABRIDGED)), "85 and over"]
    data = read(tmp_path, COUNTS.assign(age=labels * 3), "Denmark_female.csv")
    pd.testing.assert_frame_equal(data.frame, WOMEN.frame)


def test_sheets_as_populations(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for times, name in enumerate(("Fyn", "Jylland"), 1):
            COUNTS.assign(deaths=COUNTS.deaths * times).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(jm.DataError, match='split_by="sheet"'):
        jm.read(tmp_path)
    assert jm.read(tmp_path, split_by="sheet").populations == ["Fyn", "Jylland"]


def test_survivors_that_rise_are_refused(tmp_path):
    with pytest.raises(jm.DataError, match="rise after age 0 in 2010"):
        read(tmp_path, LABELS.assign(lx=TABLE.Lx))


@lenient
@pytest.mark.parametrize(
    ("name", "column", "times"),
    [
        *((name, "qx", 1) for name in ("qx", "death_rates_qx", "qx_rates", "q", "q(x)")),
        ("death_probabilities", "qx", 1),
        ("qx_per_1000", "qx", 1000),
        ("lx", "lx", 1),
        ("mx_per_100000", "mx", 1e5),
        ("rates_percent", "mx", 100),
    ],
)
def test_a_files_name_says_what_its_matrix_holds(tmp_path, name, column, times):
    (matrix(column, TABLE) * times).to_csv(tmp_path / f"DK_female_{name}.csv")
    data = jm.read(tmp_path)
    assert data.populations == ["DK"]
    assert_rates(data, closed_only=True)


def test_a_rate_in_a_file_of_q_is_q(tmp_path):
    assert_rates(read(tmp_path, LABELS.assign(Rate=TABLE.qx), "female_qx.csv"), closed_only=True)
    assert_rates(read(tmp_path, LABELS.assign(mx=ROWS.rate), "female_qx.csv"))


@pytest.mark.parametrize("pattern", ["{0}_{1}", "{1} {0}", "{0} ({1})", "{0}{2}"])
def test_columns_for_each_sex(tmp_path, pattern):
    columns = {
        pattern.format(name.title(), sex, sex[0].upper()): rows[name].to_numpy()
        for sex, rows in DATA.frame.groupby("sex")
        for name in ("deaths", "exposure")
    }
    data = read(tmp_path, LABELS.assign(**columns), "Denmark.csv")
    pd.testing.assert_frame_equal(data.frame, DATA.frame)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("upper", "lower", "order"),
    [
        (",,Females,,Males,", "Year,Age,Deaths,Exposure,Deaths,Exposure", [0, 2, 1, 3]),
        (",,,Females,,Males", "Year,Age,Deaths,Exposure,Deaths,Exposure", [0, 2, 1, 3]),
        ("Year,Age,Deaths,,Exposure,", ",,F,M,F,M", [0, 1, 2, 3]),
    ],
)
def test_headers_of_two_rows(tmp_path, suffix, upper, lower, order):
    wide = DATA.frame.pivot(index=["year", "age"], columns="sex", values=["deaths", "exposure"])
    body = wide.iloc[:, order].reset_index().to_numpy(object).tolist()
    sheet = pd.DataFrame([upper.split(","), lower.split(","), *body])
    path = tmp_path / f"Denmark.{suffix}"
    (sheet.to_csv if suffix == "csv" else sheet.to_excel)(path, index=False, header=False)
    pd.testing.assert_frame_equal(jm.read(path).frame, DATA.frame)


def test_tables_side_by_side_in_text(tmp_path):
    female, male = (
        jm.life_table(DATA, years=2012).query(f"sex == '{s}'") for s in ("female", "male")
    )
    halves = [half[["age", "mx", "lx"]].reset_index(drop=True) for half in (male, female)]
    text = "Males,,,Females,,\n" + pd.concat(halves, axis=1).to_csv(index=False)
    (tmp_path / "DK_2012.csv").write_text(text)
    data = jm.read(tmp_path)
    assert data.populations == ["DK"]
    np.testing.assert_allclose(data.frame.rate, DATA.select(years=2012).frame.rate)


@pytest.mark.parametrize("oldest", ["Over 84", "over 85", ">84", "X85.", "85 and older"])
@pytest.mark.parametrize("corner", [None, "Year", "Age", "Year/Age"])
def test_matrices_with_years_down_the_side(tmp_path, oldest, corner):
    turned = matrix("rate").rename({"85+": oldest}).T.rename_axis(corner)
    turned.to_csv(tmp_path / "mx.csv")
    assert str(jm.read(tmp_path).series[0].ages) == "0-85+ in 19 groups"
    assert_rates(jm.read(tmp_path))
    assert_rates(jm.from_frame(turned, quantity="rate"))


@pytest.mark.parametrize("heading", ["85 ja yli", "Y2013", "Infantes"])
def test_a_matrix_column_with_an_unknown_heading_is_an_error(tmp_path, heading):
    turned = matrix("rate").T.rename(columns={"0" if heading == "Infantes" else "85+": heading})
    turned.to_csv(tmp_path / "mx.csv")
    with pytest.raises(jm.DataError, match=heading):
        jm.read(tmp_path)


def test_sheets_and_files_that_are_passed_over_are_named(tmp_path):
    foreign = COUNTS.set_axis(["Jahr", "Alter", "Tote", "Bestand"], axis=1)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["From the register"]}).to_excel(book, sheet_name="Notes")
        COUNTS.assign(Expected=1.5).to_excel(book, sheet_name="Females", index=False)
        foreign.to_excel(book, sheet_name="Herren", index=False)
    foreign.to_csv(tmp_path / "other.csv", index=False)
    (tmp_path / "more.ods").write_bytes(b"PK")
    (tmp_path / "readme.txt").write_text("From the register.")
    with pytest.warns(jm.DataWarning) as caught:
        notes = " ".join(jm.read(tmp_path).notes)
    warned = " ".join(str(warning.message) for warning in caught)
    assert all(name in warned for name in ("Herren", "other.csv", "more.ods"))
    assert all(name in notes and name not in warned for name in ("readme.txt", "'Expected'"))


def test_a_folder_of_yearly_tables_is_one_series(tmp_path):
    for year, rows in COUNTS.groupby("year"):
        rows.drop(columns="year").to_csv(tmp_path / f"Denmark_female_{year}.csv", index=False)
    pd.testing.assert_frame_equal(jm.read(tmp_path).frame, WOMEN.frame)


def test_a_sum_leaves_out_its_own_total_and_refuses_rates(tmp_path):
    halves = COUNTS.assign(deaths=COUNTS.deaths / 2, exposure=COUNTS.exposure / 2)
    parts = [halves.assign(Region=name) for name in ("East", "West")]
    rows = pd.concat([*parts, COUNTS.assign(Region="Total")])
    with pytest.warns(jm.DataWarning, match="'Total' were left out"):
        data = read(tmp_path, rows, "Denmark_female.csv", sum_over="Region")
    pd.testing.assert_frame_equal(data.frame, WOMEN.frame)
    with pytest.raises(jm.DataError, match="only deaths and exposures"):
        read(tmp_path, LABELS.assign(mx=0.1, Smoker="N"), sum_over="Smoker")


@lenient
def test_rows_that_say_their_indicator(tmp_path):
    indicators = {"Probability of dying q(x,n)": "qx", "Expectation of life e(x)": "ex"}
    rows = pd.concat(LABELS.assign(Indicator=k, Value=TABLE[v]) for k, v in indicators.items())
    assert_rates(read(tmp_path, rows))


def eurostat(dataset, rows):
    header = "freq,unit,sex,age,geo\\TIME_PERIOD\t2009 \t2010 \t2011 \t2012 \n"
    return dataset, header + "".join(f"A,NR,F,{key}\t" + "\t".join(row) + "\n" for key, row in rows)


def test_eurostats_open_group_starts_after_each_countrys_last_age(tmp_path):
    tops = {"DK": [0, 4, 4, 4], "HR": [0, 2, 2, 2], "SE": [0, 2, 4, 4]}
    for dataset, value in (("demo_magec", "1 "), ("demo_pjan", "100 ep")):
        rows = [
            (f"{code},{geo}", [value if top and age < top else ": " for top in own])
            for geo, own in tops.items()
            for code, age in {
                "TOTAL": 0,
                "Y_LT1": 0,
                "Y1": 1,
                "Y2": 2,
                "Y3": 3,
                "Y_OPEN": 0,
            }.items()
        ]
        name, text = eurostat(dataset, rows)
        (tmp_path / f"estat_{name}.tsv.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.warns(jm.DataWarning) as caught:
        denmark, croatia, sweden = jm.read(tmp_path)
    assert [str(one.ages) for one in (denmark, croatia, sweden)] == ["0-4+", "0-2+", "0-4+"]
    assert str(denmark.years) == "2010-2011"
    np.testing.assert_array_equal(sweden.deaths[:, 0], [1, 1, np.nan, np.nan, np.nan])
    assert any("of SE starts earlier" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_files(tmp_path, suffix, module):
    path = tmp_path / f"Denmark_female.csv.{suffix}"
    path.write_bytes(module.compress(COUNTS.to_csv(index=False).encode()))
    pd.testing.assert_frame_equal(jm.read(tmp_path).frame, WOMEN.frame)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(jm.DataError, match="truncated"):
        jm.read(path)


def write_xls(path, frame):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Females")
    for row, values in enumerate([list(frame), *frame.to_numpy(object).tolist()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(str(path))


def test_old_workbooks_and_numbers_stored_as_numbers(tmp_path):
    write_xls(tmp_path / "Denmark.xls", COUNTS)
    for decimal in (None, ","):
        pd.testing.assert_frame_equal(jm.read(tmp_path, decimal=decimal).frame, WOMEN.frame)


@pytest.mark.parametrize("separator", ["\t", "|", ";"])
def test_points_beside_whole_numbers_are_ambiguous(tmp_path, separator):
    spelt = {
        name: COUNTS[name].map("{:,.0f}".format).str.replace(",", ".")
        for name in ("deaths", "exposure")
    }
    COUNTS.assign(**spelt).to_csv(tmp_path / "female.csv", index=False, sep=separator)
    with pytest.raises(jm.DataError, match="ambiguous"):
        jm.read(tmp_path)
    assert_rates(jm.read(tmp_path, decimal=","))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(exposure=rows.exposure * 12), "at 0 is about 16"),
        (lambda rows: rows.assign(deaths=rows.deaths / 1000), r"at 0 is about \d,\d\d\d"),
        (lambda rows: rows.assign(deaths=rows.deaths / (1 + 999 * (rows.year == 2011))), "in 2011"),
        (lambda rows: rows.query("age < 70").eval("exposure = exposure * 1000"), "far below"),
        (lambda rows: rows.replace({"year": {2012: 2102}}), "2102 lies far"),
        (lambda rows: pd.concat(rows.assign(population=p) for p in ("Fyn", "fyn")), "only in case"),
    ],
)
def test_every_source_is_checked_for_sense(change, message):
    with pytest.warns(jm.DataWarning) as caught:
        data = jm.from_frame(change(COUNTS))
    assert pd.Series([str(warning.message) for warning in caught]).str.contains(message).any()
    with pytest.warns(jm.DataWarning, match=message):
        jm.from_arrays(
            [one.deaths for one in data],
            [one.exposure for one in data],
            ages=data.series[0].ages.bounds,
            years=data.series[0].years.starts,
            population=data.populations,
            open_group=True,
        )


def test_inspect_accounts_for_every_column_even_of_a_refused_file():
    cases = ROOT / "tests/cases"
    found = jm.inspect(cases / "01_commutation_female.csv")
    meanings = found.columns.set_index("column").meaning
    assert (meanings["q(x)"], meanings["M(x)"]) == ("probability of dying", "not used")
    assert set(meanings.index) == set(found.headings)
    refused = jm.inspect(cases / "18_portal")
    assert refused.data is None and "exposures" in refused.error
    assert refused.columns.set_index("column").meaning["Value"] == "deaths"


SAMPLES = sorted(
    path for path in (ROOT / "tests/cases").rglob("*.*") if path.suffix not in (".md", ".R")
)
EDITS = st.lists(
    st.tuples(
        st.integers(0, 6000),
        st.integers(0, 9),
        st.binary(max_size=3)
        | st.sampled_from([b"\n", b",", b"\t", b":", b"(", b"1", b"\xff" * 4]),
    ),
    min_size=1,
    max_size=3,
)


@settings(max_examples=600)
@given(st.sampled_from([*SAMPLES, "xls"]), EDITS)
def test_any_damage_to_any_format_gives_valid_data_or_a_data_error(tmp_path_factory, sample, edits):
    folder = tmp_path_factory.getbasetemp()
    if sample == "xls":
        write_xls(sample := folder / "sample.xls", COUNTS)
    content = sample.read_bytes()
    # Damage under the compression reaches the reader behind it.
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    for start, length, new in edits:
        start %= len(content)
        content = content[:start] + new + content[start + length :]
    path = folder / f"damaged_{sample.name}"
    path.write_bytes(content)
    with quietly(), suppress(jm.DataError):
        rates = jm.read(path).frame.rate
        assert not (np.isinf(rates) | (rates < 0)).any()
