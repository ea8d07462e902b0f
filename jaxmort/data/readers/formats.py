"""Send each file to the reader for its format."""

from jaxmort.data.readers import binary, text
from jaxmort.data.readers.cells import Table
from jaxmort.data.readers.options import Options


def read_tables(name: str, content: bytes, options: Options) -> list[Table]:
    """The tables in a file of any format, which its first bytes tell."""
    if content.startswith(b"PK\x03\x04"):
        return binary.read_workbook(name, content, options)
    if content.startswith(b"PAR1"):
        return [binary.read_parquet(name, content)]
    return [text.read_text(name, content, options)]
