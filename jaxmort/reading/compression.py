"""Unpack one file that gzip, bzip2 or xz has compressed."""

import bz2
import gzip
import io
import lzma
import re
import zlib

from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_FILE_BYTES

_OPENERS = ((b"\x1f\x8b", gzip.open), (b"BZh", bz2.open), (b"\xfd7zXZ\x00", lzma.open))
_PIECE_BYTES = 2**22


def plain_name(name: str) -> str:
    """A file's name as it was before it was compressed."""
    return re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.IGNORECASE)


def unpacked(name: str, content: bytes) -> bytes:
    """The content itself, if its first bytes show no compression."""
    opener = next((opener for mark, opener in _OPENERS if content.startswith(mark)), None)
    if opener is None:
        return content
    try:
        with opener(io.BytesIO(content), "rb") as stream:
            # The size is counted first, so that nothing is held of a file that is refused.
            size = 0
            while size <= MAX_FILE_BYTES and (piece := stream.read(_PIECE_BYTES)):
                size += len(piece)
            if size > MAX_FILE_BYTES:
                raise DataError(
                    f"{name} unpacks past the limit of {MAX_FILE_BYTES:,} bytes. Split it."
                )
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"{name} is damaged or truncated ({error}). Fetch it again.") from None
