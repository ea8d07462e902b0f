"""The README, the docs and the examples run as written."""

import re
import runpy
import shlex
import sys

import pytest
from typer.testing import CliRunner

import jaxmort as jm
import jaxmort.models
from jaxmort.cli.app import app
from jaxmort.core.catalog import MODELS
from tests.models import test_every_model
from tests.support import ROOT, SHARED, lenient, needs_shared
from tools import write_reference
from tools.run_manual import OWN_DATA, run_page

pytestmark = lenient
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands():
    lines = (line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines())
    found = sorted({line.partition("jaxmort ")[2] for line in lines} - {""})
    return [
        pytest.param(line, marks=[needs_shared] * bool(OWN_DATA.search(line))) for line in found
    ]


def pages_with_python():
    for page in PAGES:
        if code := re.sub("#.*", "", "".join(blocks(page, "python"))):
            marks = [needs_shared] * bool(OWN_DATA.search(code))
            yield pytest.param(page, marks=marks, id=page.name)


def outputs(text):
    """Each block of output as its words, and its numbers apart."""
    shown = "".join(re.findall(r"^```text\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    number = r"-?\d+\.\d+(?:e[-+]\d+)?"
    return re.sub(number, " ", shown).split(), [float(one) for one in re.findall(number, shown)]


@pytest.mark.parametrize("page", list(pages_with_python()))
def test_python_in_the_manual_prints_and_draws_what_the_page_shows(page, tmp_path):
    for folder in (SHARED / "data").glob("*/"):
        (tmp_path / folder.name).symlink_to(folder)
    (words, numbers), (shown_words, shown) = outputs(run_page(page)), outputs(page.read_text())
    assert words == shown_words
    assert numbers == pytest.approx(shown, rel=2e-3, abs=1e-3)
    for name in re.findall(r'savefig\("(.*?)"', page.read_text()):
        assert (tmp_path / name).stat().st_size > 5000


@pytest.mark.parametrize("line", commands())
def test_commands_in_the_manual(line, tmp_path):
    if OWN_DATA.search(line):
        for source in (SHARED / "data/hmd", *(SHARED / "data/wpp2019").iterdir()):
            (tmp_path / source.name).symlink_to(source)
    result = CliRunner().invoke(app, shlex.split(line, comments=True), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert re.search(r"(\d+) of \1 ok", result.output)


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]+`", "", page.read_text())
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)
    if page != PAGES[0]:
        assert f"docs/{page.name}" in PAGES[0].read_text()
        assert page.name in (ROOT / "mkdocs.yml").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_equations_are_plain_text(page):
    """The site would show LaTeX raw."""
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.DOTALL)
    assert re.findall(r"\$\$|\$\S[^$\n]*\$|\\[A-Za-z(]+", prose) == []


def test_the_api_page_names_everything():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in jm.__all__ if f"`{name}`" not in text] == []


def test_the_reference_is_that_of_the_docstrings():
    assert write_reference.PAGE.read_text("utf-8") == write_reference.reference()


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_examples(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d\.\d", capsys.readouterr().out)


@needs_shared
def test_the_danish_study_on_hmd_data(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", str(SHARED / "data/hmd")])
    runpy.run_path(str(ROOT / "examples/danish_study.py"), run_name="__main__")
    assert re.findall(r"^Table (\d)", capsys.readouterr().out, re.MULTILINE) == list("12345")


def test_a_model_takes_one_file_and_one_line(tmp_path, monkeypatch):
    guide = ROOT / "docs/architecture.md"
    (tmp_path / "parallel.py").write_text(blocks(guide, "python")[0])
    monkeypatch.setattr(jaxmort.models, "__path__", [*jaxmort.models.__path__, str(tmp_path)])
    line = re.search(r'^    ("parallel": .*),$', guide.read_text(), re.MULTILINE)[1]
    monkeypatch.setitem(MODELS, *eval(f"{{{line}}}").popitem())
    test_every_model.test_every_analysis("parallel", tmp_path)
    for command in (["forecast"], ["value", "--refits", "4"]):
        assert CliRunner().invoke(app, [*command, "--model", "parallel"]).exit_code == 0
