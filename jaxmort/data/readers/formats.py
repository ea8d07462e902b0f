"""Send each file to the reader for its format."""

from jaxmort.data.readers import r_objects
from jaxmort.data.readers.cells import Table
from jaxmort.data.readers.ledger import Ledger
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.parquet import read_parquet
from jaxmort.data.readers.sheets import read_workbook
from jaxmort.data.readers.text import read_text
from jaxmort.data.readers.workbooks import is_workbook


def read_tables(name: str, content: bytes, options: Options, ledger: Ledger) -> list[Table]:
    """The tables in a file of any format, which its first bytes tell."""
    if is_workbook(content):
        return read_workbook(name, content, options, ledger)
    if content.startswith(b"PAR1"):
        return [read_parquet(name, content)]
    if r_objects.is_from_r(content):
        return r_objects.read_objects(name, content, options, ledger)
    return read_text(name, content, options, ledger)
