"""The report in a real Chromium, clicks included."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

import jaxmort as jm
from jaxmort.cli.app import app
from tests.support import lenient, remade, women

pytestmark = lenient
expect.set_options(timeout=30_000)

QUICK = ("--horizon", 8, "--paths", 200)
MARKUP = '<img src=x onerror="window.ran=1"></script><a href="x">y</a>%{y}'
PHONE = {"width": 390, "height": 844}
DESKTOP = {"width": 1280, "height": 900}


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        known = [*map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))]
        found = [p for p in [*known, playwright.chromium.executable_path] if p and Path(p).exists()]
        if not found:
            stop = pytest.fail if os.environ.get("JAXMORT_REQUIRE_BROWSER") else pytest.skip
            stop("needs Chromium: install it, or run `playwright install chromium`")
        yield playwright.chromium.launch(executable_path=found[0])


@pytest.fixture
def visit(browser):
    """Opens a report. It may raise no error, and ask for nothing but itself."""
    page, problems = browser.new_page(), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url))

    def open_at(report, screen=DESKTOP):
        page.set_viewport_size(screen)
        page.goto(report.as_uri())
        return page

    yield open_at
    page.close()
    assert problems == []


def report_of(out, *arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--out", str(out)])
    assert result.exit_code == 0, result.output
    return out / "report.html"


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """Eight populations. Each has more deaths than the one before, and the last gets worse."""
    folder, danish = tmp_path_factory.mktemp("many"), women().frame.drop(columns="rate")
    names = ["JPN", "UKR", "GBR_NP", "SWE", "NOR", "FIN", MARKUP]
    frames = [
        danish.assign(population=name, deaths=danish.deaths * (1 + number / 20))
        for number, name in enumerate(names)
    ]
    worse = danish.assign(population="Worse", deaths=danish.deaths * 1.025 ** (danish.year - 1974))
    pd.concat([*frames, worse]).to_csv(folder / "in.csv", index=False)
    return report_of(folder / "out", "forecast", folder / "in.csv", *QUICK)


def row(page, text):
    return page.locator("tr[data-series]", has_text=text)


def traces(page, title):
    """The lines of the chosen series' chart, once it is drawn."""
    figure = page.locator("#details figure", has=page.locator("figcaption", has_text=title)).first
    figure.scroll_into_view_if_needed()
    expect(figure.locator(".main-svg").first).to_be_visible()
    return figure.locator(".plot").evaluate("plot => plot.data")


def test_search_knows_countries_by_name_and_uk_is_not_ukraine(visit, many):
    page = visit(many)
    for typed, code in {"japan": "JPN", "uk": "GBR_NP", "ukra": "UKR"}.items():
        page.fill("input[type=search]", typed)
        expect(page.locator("tr[data-series]:visible")).to_have_text([re.compile(code)])


def test_search_takes_several_countries_and_says_when_nothing_matches(visit, many):
    page = visit(many)
    page.fill("input[type=search]", "sweden, nor female")
    expect(page.locator("tr[data-series]:visible")).to_have_text([re.compile("NOR|SWE")] * 2)
    expect(page.get_by_text("No row matches")).to_be_hidden()
    page.fill("input[type=search]", "atlantis")
    expect(page.get_by_text("No row matches")).to_be_visible()


def test_an_overlay_tells_ages_apart_and_marks_what_is_not_plausible(visit, many):
    page = visit(many)
    for name in ("Worse", "FIN"):
        row(page, name).locator("input").click()
    lines = traces(page, "Observed and forecast rates")
    listed = [line["name"] for line in lines if line.get("showlegend", True)]
    assert listed[:3] == ["Worse, female (not plausible)", "Finland, female", "Age 20"]
    forecasts = [line["line"] for line in lines if line["x"][0] == 2013]
    assert len({(own["color"], own.get("dash")) for own in forecasts}) == 8


def test_a_click_on_a_heading_sorts_by_number_both_ways(visit, many):
    page = visit(many)
    heading = page.locator("th button", has_text="e0").last
    for first in ("Worse", "JPN"):
        heading.click()
        expect(page.locator("tr[data-series]").first).to_contain_text(first)


def test_any_series_shows_its_own_numbers_and_others_overlay_it(visit, many):
    page = visit(many)
    written = pd.read_csv(many.with_name("life_expectancy.csv")).query("age == 0")
    medians = {name: list(rows["median"]) for name, rows in written.groupby("population")}

    def is_drawn(name):
        lines = traces(page, "life expectancy at")
        return any(line["y"] == pytest.approx(medians[name], abs=1e-4) for line in lines)

    row(page, "FIN").click()
    assert (is_drawn("FIN"), is_drawn("JPN")) == (True, False)
    assert sum(line.get("fill") == "toself" for line in traces(page, "life expectancy at")) == 3
    assert page.locator("input:checked").count() == 0
    for name in ("FIN", "JPN"):
        row(page, name).locator("input").click()
    assert (is_drawn("FIN"), is_drawn("JPN")) == (True, True)


def test_series_that_end_in_other_years_are_compared_in_one_that_the_reader_chooses(
    visit, tmp_path
):
    danish = women().frame.drop(columns="rate")
    pd.concat([danish, danish.query("year < 2008").assign(population="Early")]).to_csv(
        tmp_path / "in.csv", index=False
    )
    page = visit(report_of(tmp_path / "out", "forecast", tmp_path / "in.csv", "--horizon", 8))
    period, cohort = (
        pd.read_csv(tmp_path / f"out/{name}life_expectancy.csv").set_index(
            ["population", "year", "age"]
        )
        for name in ("", "cohort_")
    )
    expect(page.locator("#year")).to_have_value("2015")
    for year in (2015, 2013):
        page.select_option("#year", str(year))
        for name in ("Denmark", "Early"):
            e0, e65 = period.loc[name, year, 0], cohort.ex[name, year, 65]
            for text in (f"{e0['median']:.2f}", f"{e0.lower:.1f} to {e0.upper:.1f}", f"{e65:.2f}"):
                expect(row(page, name)).to_contain_text(text)
    page.select_option("#year", "2020")
    expect(row(page, "Early").locator("td").last).to_be_empty()
    assert cohort.ex["Denmark", 2015, 65] > period.ex["Denmark", 2015, 65]
    assert "Index" in page.locator("#details figcaption").last.text_content()


def test_a_charts_data_come_down_with_computed_inner_bands(visit, many):
    page = visit(many)
    row(page, "JPN").click()
    with page.expect_download() as arriving:
        page.locator("#details .download").first.click()
    drawn = pd.read_csv(arriving.value.path()).query("Line == 'Median'")
    (danish,) = women()
    future = jm.forecast(jm.lee_carter(remade(danish, "JPN")), 8)
    expected = jm.simulate(future, paths=200, level=0.5).summary
    np.testing.assert_allclose(
        drawn[["Year", "Lower 50%", "Upper 50%"]], expected[["year", "lower", "upper"]], 1e-6
    )


def test_the_files_are_linked_and_the_settings_are_sentences(visit, many):
    page = visit(many)
    linked = page.locator(".files a").evaluate_all("all => all.map(a => a.getAttribute('href'))")
    assert {*linked, "report.html"} == {path.name for path in many.parent.glob("[!.]*")}
    expect(page.locator("ul").last).to_contain_text("The forecast runs for 8 years.")


def test_pointing_at_a_line_shows_its_value(visit, many):
    page = visit(many)
    traces(page, "life expectancy at")
    figure = page.locator("#details figure").first
    figure.locator(".points path").last.hover(force=True)
    expect(figure.locator(".hovertext")).to_contain_text(re.compile(r"20\d\d: \d\d"))


def test_a_marked_forecast_comes_first_and_says_why(visit, many):
    page = visit(many)
    expect(page.locator("tr.bad")).to_have_text([re.compile("Worse")])
    expect(page.locator("#chosen")).not_to_contain_text("Worse")
    page.locator("tr.bad").click()
    expect(page.locator("#remarks .warning")).to_contain_text("life expectancy at birth falls")


def test_names_from_data_stay_text(visit, many):
    page = visit(many)
    for name in ("onerror", "FIN"):
        row(page, name).locator("input").click()
    expect(page.locator("#chosen")).to_contain_text(MARKUP)
    traces(page, "life expectancy at")
    expect(page.locator("#details .legend").first).to_contain_text("<img src=x")
    expect(page.locator("#details .legend").first).to_contain_text("</a>%{y}")
    assert page.evaluate("[window.ran, document.querySelectorAll('img, a[href=x]').length]") == [
        None,
        0,
    ]


def test_on_a_phone_the_results_are_on_screen(visit, many):
    page = visit(many, PHONE)
    expect(page.locator("th button", has_text="e0").last).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_printing_draws_the_charts_that_were_never_on_screen(visit, many):
    page = visit(many, PHONE)
    assert page.locator(".js-plotly-plot").count() < page.locator(".plot").count()
    assert page.pdf().startswith(b"%PDF")
    expect(page.locator(".js-plotly-plot")).to_have_count(page.locator(".plot").count())


@pytest.mark.parametrize(
    "command",
    [
        "life-table",
        "backtest --model lee-carter,li-lee --origins 2000:2004:4 --horizon 5",
        "old-age --plateau 0.7",
        "compare --model lee-carter --model li-lee --horizon 8 --paths 200",
        "linearity",
        "smooth --method gompertz",
        "decompose",
        "value --paths 200",
        "experience --model lee-carter",
    ],
)
def test_every_kind_of_report_draws_and_explains_every_chart(visit, tmp_path, command):
    page = visit(report_of(tmp_path, *command.split()))
    assert page.locator("figure").count() > 0
    for figure in page.locator("figure").all():
        figure.scroll_into_view_if_needed()
        expect(figure.locator(".trace, .hm").first).to_be_attached()
        expect(figure.locator("p")).not_to_be_empty()
    unexplained = set(page.locator('th[title=""]').all_text_contents())
    plain = "Table", "Deaths", "Term", "Status and age", "Members", "Pensions a year"
    assert unexplained <= {"Population", "Sex", "Model", "Forecast", "Figure", "Meaning", *plain}
