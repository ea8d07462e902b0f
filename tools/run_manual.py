"""Run the manual's Python, and put its output and its pictures into the pages.

    python -m tools.run_manual [PAGE]... [--data FOLDER]

A `text` block straight after a `python` block is that block's output. A picture that a page saves
and shows goes to docs/pictures. FOLDER holds hmd/, europe14/ and soa/, which some pages read.
"""

import argparse
import io
import re
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pandas as pd
from PIL import Image

import jaxmort as jm

DOCS = Path(__file__).resolve().parent.parent / "docs"
# Code that reads data which the repository does not hold.
OWN_DATA = re.compile(r"(hmd|europe14|soa)/|\.txt")
_BLOCK = re.compile(
    r"^(```python\n(?P<code>.*?)^```\n)(?P<output>\n```text\n.*?^```\n)?", re.M | re.S
)


def run_page(page: Path) -> str:
    """The page with fresh output. Its blocks run in order, in the working directory."""
    names: dict[str, object] = {}

    def run_block(block: re.Match[str]) -> str:
        with (
            redirect_stdout(io.StringIO()) as printed,
            pd.option_context("display.width", 100, "display.max_columns", 20),
        ):
            exec(compile(block["code"], str(page), "exec"), names)
        output = "\n".join(line.rstrip() for line in printed.getvalue().splitlines())
        return block[1] + (f"\n```text\n{output}\n```\n" if block["output"] else "")

    return _BLOCK.sub(run_block, page.read_text(encoding="utf-8"))


def _refresh(page: Path, data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for folder in data.glob("*/"):
            Path(folder.name).symlink_to(folder)
        text = run_page(page)
        for picture in Path().glob("*.png"):
            if f"pictures/{picture.name})" in text:
                # A palette makes a chart a third of the size.
                colours = Image.open(picture).convert("RGB").quantize(256, dither=Image.Dither.NONE)
                colours.save(DOCS / "pictures" / picture.name, optimize=True)
    page.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=sorted(DOCS.rglob("*.md")))
    parser.add_argument("--data", type=Path, default=DOCS.parent.parent / "shared/data")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jm.DataWarning)
    for page in arguments.pages:
        _refresh(page.resolve(), arguments.data.resolve())


if __name__ == "__main__":
    main()
