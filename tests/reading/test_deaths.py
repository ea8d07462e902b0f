"""Untidy files give the clean file's result; bad ones name the file, the place and the remedy."""

import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmort as jm
from jaxmort.reading import files
from tests.support import quietly

AGES = ["0", "1-4", "5-9", "10+"]
CLEAN = pd.DataFrame(
    [
        ("NA", sex, year, age, 3.5 + group + year % 7, 12345.25 * (group + 1))
        for sex in ("female", "male")
        for year in (2000, 2001, 2002)
        for group, age in enumerate(AGES)
    ],
    columns=["population", "sex", "year", "age", "deaths", "exposure"],
)
TEXT = CLEAN.to_csv(index=False)
EXPECTED = jm.from_frame(CLEAN).frame


def read(tmp_path, content, name="data.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return jm.read(tmp_path / name, **options)


def csv(**columns):
    return CLEAN.assign(**columns).to_csv(index=False)


def ages_as(*labels):
    return csv(age=CLEAN.age.map(dict(zip(AGES, labels, strict=True))))


def hmd_text(column, title="Deaths", years=(2000, 2001, 2002)):
    wide = CLEAN.pivot(index=["year", "age"], columns="sex", values=column)
    rows = [
        f"  {year}  {age:>8}{f:16.2f}{m:16.2f}{f + m:16.2f}\n"
        for year in years
        for age in AGES
        for f, m in [wide.loc[year, age]]
    ]
    head = f"Namibia, {title} (period 5x1), \tLast modified: 01 Jan 2020\n\n" if title else ""
    return head + "  Year   Age   Female   Male   Total\n" + "".join(rows)


GROUPED = CLEAN.exposure.map("{:,}".format)
UNTIDY = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "windows lines": TEXT.replace("\n", "\r\n"),
    "old mac lines": TEXT.replace("\n", "\r"),
    "no last newline": TEXT.rstrip(),
    "tabs": TEXT.replace(",", "\t"),
    "spaces": TEXT.replace(",", "   "),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "thousands": csv(exposure=GROUPED),
    "thousands by space": csv(exposure=GROUPED.str.replace(",", "\u00a0")),
    "european thousands": csv(exposure=GROUPED)
    .replace('",', '";')
    .translate(str.maketrans(",.", ";,"))
    .replace(";345,", ".345,")
    .replace(";690,", ".690,")
    .replace(";035,", ".035,")
    .replace(";381,", ".381,"),
    "title and footer": f"Deaths by age, sex and year\n\n{TEXT}\nSource: an office, 2020\n",
    "empty rows": TEXT.replace("\nNA,male,2000,0", "\n,,,,,\n\nNA,male,2000,0"),
    "shuffled": CLEAN.sample(frac=1, random_state=1).to_csv(index=False),
    "repeated rows": pd.concat([CLEAN, CLEAN[3:6]]).to_csv(index=False),
    "synonyms": CLEAN.to_csv(
        index=False, header=["Country", "GENDER", "Year", " Age ", "Dx", "Ext"]
    ),
    "row numbers": CLEAN.to_csv(),
    "letters for sex": csv(sex=CLEAN.sex.str[0].str.upper()),
    "ages in words": ages_as("<1", "1 to 4 years", "5\u20139", "10 and over"),
    "lower bounds": ages_as("0", "1", "5", "10+"),
    "total rows": TEXT + "NA,male,2002,All ages,100,100000\n",
}


@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_text_equals_the_clean_file(tmp_path, form):
    pd.testing.assert_frame_equal(read(tmp_path, UNTIDY[form]).frame, EXPECTED)


def test_a_windows_code_page_is_read_and_said(tmp_path):
    with pytest.warns(jm.DataWarning, match="Windows-1252"):
        assert read(tmp_path, csv(population="Perú").encode("cp1252")).populations == ["Perú"]
    content = csv(population="Łódź").encode("cp1250")
    assert read(tmp_path, content, encoding="cp1250").populations == ["Łódź"]


def test_names_that_look_alike_are_one_population(tmp_path):
    text = csv(population="Côte d'Ivoire").replace("Côte d'I", "Côte\u00a0d\u2019I", 1)
    assert len(read(tmp_path, text)) == 2


def test_mapped_headings_and_sex_codes(tmp_path):
    text = csv(sex=CLEAN.sex.map({"male": 1, "female": 2})).replace("age", "Alter", 1)
    data = read(tmp_path, text, columns={"age": "Alter"}, sex_codes={1: "male", 2: "female"})
    pd.testing.assert_frame_equal(data.frame, EXPECTED)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_binary_formats(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    (CLEAN.to_excel if suffix == "xlsx" else CLEAN.to_parquet)(path, index=False)
    pd.testing.assert_frame_equal(jm.read(path).frame, EXPECTED)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(jm.DataError, match=f"data.{suffix}"):
        jm.read(path)


def test_tables_side_by_side_ignore_the_working_columns_beside_them(tmp_path):
    female, male = (rows.reset_index(drop=True) for _, rows in CLEAN.groupby("sex"))
    blank = pd.DataFrame({"": [None]})
    working = pd.DataFrame({"rate": [0.5, 0.6], "age": [1, 2]})
    sheet = pd.concat([female, blank, male, blank, working], axis=1)
    sheet.to_excel(tmp_path / "data.xlsx", index=False)
    pd.testing.assert_frame_equal(jm.read(tmp_path / "data.xlsx").frame, EXPECTED)


@pytest.mark.parametrize("turned", [False, True])
def test_wide_matrices_take_their_labels_from_their_names(tmp_path, turned):
    for column, word in (("deaths", "Dxt"), ("exposure", "Ext")):
        wide = CLEAN[CLEAN.sex == "male"].pivot(index="age", columns="year", values=column)
        (wide.T if turned else wide).to_csv(tmp_path / f"NA_male_{word}.csv")
    expected = EXPECTED[EXPECTED.sex == "male"].reset_index(drop=True)
    pd.testing.assert_frame_equal(jm.read(tmp_path).frame, expected)


@pytest.mark.parametrize("pattern", ["NA.{}_5x1.txt", "NA/STATS/{}_5x1.txt", "{0}/NA.{0}_5x1.txt"])
@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("titled", [False, True])
def test_hmd_downloads(tmp_path, pattern, zipped, titled):
    deaths_title, exposure_title = ("Deaths", "Exposure to risk") if titled else ("", "")
    contents = {
        pattern.format("Deaths"): hmd_text("deaths", deaths_title),
        # One line is out of alignment, so this file takes the general reader.
        pattern.format("Exposures"): hmd_text("exposure", exposure_title)[:-1] + " \n",
        pattern.format("Mx"): "never opened",
        pattern.format("E0per"): "never opened",
        "README.txt": "Terms of use",
        "NA/InputDB/NAdeath.txt": "PopName,Year,Sex,Age,Deaths\nNA,2000,f,0,9\n",
    }
    with zipfile.ZipFile(tmp_path / "hmd.zip", "w") as archive:
        for name, text in contents.items():
            archive.writestr(name, text)
        archive.extractall(tmp_path / "folder")
    data = jm.read(tmp_path / ("hmd.zip" if zipped else "folder"))
    pd.testing.assert_frame_equal(data.select(sex=["female", "male"]).frame, EXPECTED)
    assert len(data.sources) == 2


def test_population_counts_become_exposure_by_a_stated_rule(tmp_path):
    text = TEXT.replace("population", "country").replace("exposure", "population")
    with pytest.warns(jm.DataWarning, match="mid-year"):
        pd.testing.assert_frame_equal(read(tmp_path, text).frame, EXPECTED)
    growing = csv(exposure=100.0 * (CLEAN.year - 1990)).replace("exposure", "pop")
    with pytest.warns(jm.DataWarning, match="1 January"):
        data = read(tmp_path, growing, count_date="january")
    assert data.series[0].exposure[0].tolist() == [1050, 1150]


def test_rates_alone_serve_only_methods_without_counts():
    data = jm.from_frame(
        jm.example().group_ages(range(0, 90, 5)).frame.drop(columns=["deaths", "exposure"])
    )
    assert (jm.lee_carter(data, "svd").summary.status == "ok").all()
    with pytest.raises(jm.DataError, match="needs deaths and exposures"):
        jm.lee_carter(data)


BAD = {
    "negative": (TEXT.replace("8.5", "-8.5", 1), r"line 2, column 'deaths'.*negative"),
    "infinite": (TEXT.replace("12345.25", "inf", 1), r"line 2, column 'exposure'.*infinite"),
    "words": (TEXT.replace("8.5", "about 8", 1), r"line 2.*'about 8' is not a number"),
    "conflict": (TEXT + "NA,male,2001,0,1,1\n", r"line 18 and line 26: conflicting"),
    "overlap": (ages_as("0", "1-5", "5-9", "10+"), r"1-5 and 5-9 overlap"),
    "login page": ("<!DOCTYPE html><html><form>Sign in</form></html>", "login page"),
    "cut in a row": (TEXT[:-18], r"line 25.*truncated"),
    "cut in a number": (TEXT[: TEXT.rindex("NA,male,2002,10+") - 4], "truncated"),
    "header alone": (TEXT.split("\n")[0], "truncated"),
    "empty": ("", "empty"),
    "sex codes": (
        csv(sex=CLEAN.sex.map({"male": 1, "female": 2})),
        r"line 2.*ambiguous.*sex_codes",
    ),
    "1,234": (
        csv(deaths=3, exposure="x").replace(",", ";").replace("x\n", "1,234\n"),
        "ambiguous.*decimal",
    ),
    "mixed marks": (TEXT.replace(",", ";").replace("9.5", "9,5", 1), "decimals"),
    "mistyped year": (TEXT.replace("2002", "20190", 1), r"line 10.*'20190' is past the limit"),
    "age as a date": (ages_as("0", "04-Jan", "5-9", "10+"), "made it a date"),
    "open quote": (TEXT.replace("NA,male,2000,0", '"NA,male,2000,0'), r"line 14.*never closed"),
    "deaths alone": (CLEAN.drop(columns="exposure").to_csv(index=False), "exposures"),
    "q over 1": (CLEAN.iloc[:, :4].assign(qx=3.1).to_csv(index=False), "line 2.*no probability"),
}


@pytest.mark.parametrize("fault", BAD)
def test_bad_files_are_named_with_the_place(tmp_path, fault):
    content, message = BAD[fault]
    with pytest.raises(jm.DataError, match=f"data.csv.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("exposures", "message"),
    [
        (
            hmd_text("exposure", "Exposure to risk", (2000, 2001)).replace(" 200", " 199"),
            "grids do not match",
        ),
        (hmd_text("exposure", "Exposure to risk")[:-65], "truncated"),
        (hmd_text("exposure", "Exposure to risk")[:-3], "truncated"),
        (hmd_text("exposure", "Exposure to risk").replace(" 12345.25", "-12345.25", 1), "line 4"),
        ("<html><body>Log in</body></html>", "login page"),
    ],
)
def test_a_damaged_hmd_file_in_a_folder_is_not_passed_over(tmp_path, exposures, message):
    (tmp_path / "NA.Deaths_5x1.txt").write_text(hmd_text("deaths"))
    (tmp_path / "NA.Exposures_5x1.txt").write_text(exposures)
    with pytest.raises(jm.DataError, match=message) as caught:
        jm.read(tmp_path)
    assert "NA.Exposures_5x1.txt" in str(caught.value)


def test_suspicious_magnitudes_warn():
    with pytest.warns(jm.DataWarning, match="swapped"):
        jm.from_frame(CLEAN.rename(columns={"deaths": "exposure", "exposure": "deaths"}))
    frame = jm.example().frame
    with pytest.warns(jm.DataWarning, match="per 1,000"):
        jm.from_frame(frame[["sex", "year", "age"]].assign(mx=1000 * frame.rate))


def test_sizes_past_the_limits_are_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(jm.DataError, match=r"huge\.csv.*limit"):
        jm.read(tmp_path / "huge.csv")
    with zipfile.ZipFile(tmp_path / "dense.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", bytes(10**6))
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 10**5)
    with pytest.raises(jm.DataError, match="unpacks to 1,000,000"):
        jm.read(tmp_path / "dense.zip")


def test_targets_in_each_layout(tmp_path):
    (tmp_path / "e0Fproj.txt").write_text("code\tname\t2020-2025\t2025-2030\n1\tA\t80.5\t81\n")
    (tmp_path / "paths.csv").write_text(
        "name,sex,trajectory,year,e0\nA,M,1,2020,70\nA,M,2,2020,71\n"
    )
    frame = jm.read_e0(tmp_path / "e0Fproj.txt", tmp_path / "paths.csv").frame
    assert frame.drop(columns="population").to_numpy().tolist() == [
        ["female", 0, 2020, 80.5],
        ["female", 0, 2025, 81],
        ["male", 0, 2020, 70],
        ["male", 1, 2020, 71],
    ]


@settings(max_examples=300)
@given(
    st.sampled_from([TEXT, UNTIDY["decimal commas"], hmd_text("deaths", "Death rates")]),
    st.lists(
        st.tuples(
            st.integers(0, 900),
            st.integers(0, 9),
            st.binary(max_size=3) | st.sampled_from([b"\n", b",", b'"', b"+", b"-", b"."]),
        ),
        max_size=4,
    ),
)
def test_any_damage_gives_valid_data_or_a_data_error(tmp_path_factory, text, edits):
    content = text.encode()
    for start, length, new in edits:
        content = content[:start] + new + content[start + length :]
    with quietly(), suppress(jm.DataError):
        rates = read(tmp_path_factory.getbasetemp(), content, "fuzz.txt").frame.rate
        assert not (np.isinf(rates) | (rates < 0)).any()
