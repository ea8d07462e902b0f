"""The cells of a Parquet file, in which a few bytes can stand for gigabytes."""

import io
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

import pyarrow as pa
from pyarrow import compute

from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_CELLS, MAX_FILE_BYTES
from jaxmort.reading.files import check_expanded
from jaxmort.reading.formats.frames import frame_page
from jaxmort.reading.formats.page import Page

if TYPE_CHECKING:
    from pyarrow import parquet

_BATCH_ROWS = 2**18


def read_parquet(name: str, content: bytes) -> Page:
    """The table in a Parquet file."""
    try:
        return parquet_page(name, list(batches_of(name, io.BytesIO(content), all_at_once=True)))
    except DataError:
        raise
    except Exception as error:  # Arrow raises many types for a damaged file.
        raise DataError(f"{name} is a damaged or truncated Parquet file ({error}).") from None


def parquet_page(name: str, batches: list[pa.RecordBatch]) -> Page:
    """The rows of these batches."""
    if not batches:
        raise DataError(f"{name} has no rows.")
    return frame_page(name, pa.Table.from_batches(batches).to_pandas(strings_to_categorical=True))


def batches_of(name: str, stream: IO[bytes], *, all_at_once: bool) -> Iterator[pa.RecordBatch]:
    """The rows, a batch at a time. The limits hold for each batch, or for them `all_at_once`.

    Text is read as a code for each row and a text for each code, and is measured in that form.
    """
    from pyarrow import parquet

    plain = parquet.ParquetFile(stream)
    metadata, schema = plain.metadata, plain.schema_arrow
    chunks = [
        metadata.row_group(group).column(column)
        for group in range(metadata.num_row_groups)
        for column in range(metadata.num_columns)
    ]
    _check_stated_sizes(name, metadata, chunks, all_at_once)
    # Text in these encodings has no codes, but no value of it is longer than its chunk.
    uncoded = [chunk for chunk in chunks if _is_text(chunk) and "DELTA" in str(chunk.encodings)]
    longest = max(
        [chunk.total_uncompressed_size for chunk in uncoded]
        + [column.length or 0 for column in metadata.schema]
    )
    coded = {chunk.path_in_schema for chunk in chunks if _is_text(chunk)}
    coded -= {chunk.path_in_schema for chunk in uncoded}
    file = parquet.ParquetFile(
        stream, metadata=metadata, read_dictionary=coded, buffer_size=2**20, pre_buffer=False
    )
    n_rows = min(_BATCH_ROWS, max(MAX_FILE_BYTES // 4 // max(longest, 1), 1))
    batches, size = file.iter_batches(n_rows, use_threads=False), 0
    if all_at_once:
        kept = []
        for batch in batches:
            check_expanded(name, size := size + sum(map(_text_bytes, batch.columns)))
            kept.append(batch)
        yield from kept
        return
    for batch in batches:
        check_expanded(name, sum(map(_text_bytes, batch.columns)))
        yield batch.cast(schema)


def _is_text(chunk: "parquet.ColumnChunkMetaData") -> bool:
    return chunk.physical_type == "BYTE_ARRAY"


def _check_stated_sizes(
    name: str,
    metadata: "parquet.FileMetaData",
    chunks: "list[parquet.ColumnChunkMetaData]",
    all_at_once: bool,
) -> None:
    n_values = sum(chunk.num_values for chunk in chunks)
    # Lists can put any number of values in one row, and so in one batch.
    if (
        all_at_once or n_values > metadata.num_rows * metadata.num_columns
    ) and n_values > MAX_CELLS:
        raise DataError(f"{name} is past the limit of {MAX_CELLS:,} cells. Split it.")
    texts = [chunk.total_uncompressed_size for chunk in chunks if _is_text(chunk)]
    widths = {column.path: column.length or 0 for column in metadata.schema}
    fixed = sum(chunk.num_values * widths[chunk.path_in_schema] for chunk in chunks)
    check_expanded(name, sum(texts) + fixed if all_at_once else max(texts, default=0))


def _text_bytes(column: pa.Array) -> int:
    """What a column's text takes once each row has its own copy."""
    kind = column.type
    if pa.types.is_struct(kind):
        return sum(map(_text_bytes, column.flatten()))
    if pa.types.is_nested(kind):
        return _text_bytes(column.values)
    if pa.types.is_dictionary(kind) and not pa.types.is_primitive(kind.value_type):
        return (
            compute.sum(compute.binary_length(column.dictionary).take(column.indices)).as_py() or 0
        )
    return 0 if pa.types.is_primitive(kind) else column.nbytes
