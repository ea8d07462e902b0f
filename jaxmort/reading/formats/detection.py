"""Send each file to the reader for its format, which its first bytes tell."""

from jaxmort.reading.formats import r_objects
from jaxmort.reading.formats.fixed_width import read_fixed_width
from jaxmort.reading.formats.page import Page
from jaxmort.reading.formats.parquet_files import read_parquet
from jaxmort.reading.formats.text import check_is_data, decode
from jaxmort.reading.formats.workbooks import is_workbook, read_sheets
from jaxmort.reading.formats.xtbml import is_xtbml, read_xtbml
from jaxmort.reading.ledger import Ledger


def pages_of(
    name: str, content: bytes, encoding: str | None, ledger: Ledger, *, private: bool
) -> list[Page]:
    """The pages of a file in any format. No warning quotes the cells of a `private` one."""
    if is_workbook(content):
        return read_sheets(name, content)
    if content.startswith(b"PAR1"):
        return [read_parquet(name, content)]
    if r_objects.is_from_r(content):
        return r_objects.read_objects(name, content, ledger)
    if is_xtbml(content):
        return list(read_xtbml(name, content))
    if page := read_fixed_width(name, content):
        return [page]
    text = decode(name, content, encoding, private=private)
    check_is_data(name, text)
    return [Page(name, text)]
