"""Split one large table into pieces of whole populations, without holding it in memory.

The rows may come in any order. Each piece is then read as a small file would be, and messages still
name the lines of the whole.
"""

import pickle
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple, cast

import numpy as np
import pyarrow as pa
from pyarrow import compute

from jaxmort.data.errors import DataError, muted
from jaxmort.reading.files import File, unpacking
from jaxmort.reading.formats.page import Columns, Page
from jaxmort.reading.formats.parquet_files import batches_of, parquet_page
from jaxmort.reading.formats.text import decode
from jaxmort.reading.layouts.header_row import find_header
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.mortality.column_roles import MORTALITY
from jaxmort.reading.mortality.file_names import name_hints
from jaxmort.reading.mortality.meaning import NO_YEAR, mortality_in
from jaxmort.reading.options import Options
from jaxmort.reading.steps import read_records

# Of text; compressed files and Parquet hold several times as much in the same size.
LARGE_BYTES = 2**24
_CHUNK_BYTES, _SAMPLE_BYTES = 2**23, 2**19
_POPULATIONS_IN_A_PIECE = 24


class _Irregular(Exception):
    """A row runs over several lines, so the text cannot be parted at their ends."""


class Piece(NamedTuple):
    """The rows of some populations, at these `offsets` of the file `spool`.

    Those of text go under the `top` of their file. Those of Parquet have none.
    """

    name: str
    spool: Path
    offsets: list[int]
    top: bytes | None

    def page(self, encoding: str | None) -> Page:
        """As the first step of reading gives it."""
        runs = []
        with self.spool.open("rb") as spool:
            for offset in self.offsets:
                spool.seek(offset)
                runs.append(pickle.load(spool))
        rows, lines = [cells for cells, _ in runs], np.concatenate([numbers for _, numbers in runs])
        if self.top is None:
            batches = [batch for run in rows for batch in pa.ipc.open_stream(run)]
            page = parquet_page(self.name, batches)
            return replace(page, cells=cast(Columns, page.cells)._replace(lines=lines))
        # The file's last line may lack its end, and need not be the last of its piece.
        rows[:-1] = [run if run.endswith(b"\n") else run + b"\n" for run in rows[:-1]]
        numbers = np.concatenate([np.arange(self.top.count(b"\n")) + 1, lines])
        return Page(
            self.name, decode(self.name, self.top + b"".join(rows), encoding), line_numbers=numbers
        )


def is_large(file: File) -> bool:
    """Whether it is worth splitting."""
    is_packed = file.name.lower().endswith((".gz", ".bz2", ".xz", ".parquet"))
    return file.size * (4 if is_packed else 1) > LARGE_BYTES


def split_by_population(file: File, options: Options, spool: Path) -> list[Piece] | None:
    """None if it is not text or Parquet with a column of populations, and so must be read whole."""
    with file.opened() as packed, spool.open("wb") as sink, muted():
        stream = unpacking(packed)
        sample = stream.read(_SAMPLE_BYTES)
        stream.seek(0)
        split = _split_parquet if sample.startswith(b"PAR1") else _split_text
        pieces = _Pieces(sink)
        try:
            top = split(file, stream, sample, options, pieces)
        except (DataError, _Irregular, pa.ArrowException):
            return None  # Reading it whole will say what is wrong, if anything is.
    by_piece = [offsets for _, offsets in sorted(pieces.offsets.items())]
    if len(by_piece) > 1:  # The last may hold nothing but footnotes.
        by_piece[-2:] = [sorted(by_piece[-2] + by_piece[-1])]
    return [Piece(file.name, spool, offsets, top) for offsets in by_piece]


class _Pieces:
    """Gives each new population a piece, and writes each piece's rows to the spool."""

    def __init__(self, sink: IO[bytes]) -> None:
        self.offsets: dict[int, list[int]] = {}
        self._sink, self._piece_of = sink, dict[object, int]()

    def add(
        self, populations: pa.Array, first_line: int, packed: Callable[[np.ndarray], bytes]
    ) -> None:
        """`packed` gives the rows at some positions."""
        coded = compute.dictionary_encode(populations, "encode")
        codes = coded.indices.to_numpy()
        for name in (names := coded.dictionary.to_pylist()):
            self._piece_of.setdefault(name, len(self._piece_of) // _POPULATIONS_IN_A_PIECE)
        pieces = [self._piece_of[name] for name in names]
        of_row = np.array(pieces, np.int32)[codes]
        order = np.argsort(of_row, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(of_row[order])) + 1):
            self.offsets.setdefault(int(of_row[rows[0]]), []).append(self._sink.tell())
            pickle.dump((packed(rows), first_line + rows), self._sink)


def _population_column(file: File, sample: Page, options: Options) -> tuple[Table, int]:
    """The table at the top of the file, and its column of populations."""
    meaning = partial(mortality_in, hints=name_hints(file.parts))
    dated = replace(options, year=options.year or NO_YEAR)
    records = read_records(sample, MORTALITY, meaning, dated, Ledger())[0]
    column = records.labels["population"].column if "population" in records.labels else None
    table = records.table
    if column is None or table.is_rearranged or table.caption is not None:
        raise _Irregular
    return table, column


def _split_parquet(
    file: File, stream: IO[bytes], _: bytes, options: Options, pieces: _Pieces
) -> None:
    heading, first_row = None, 0
    for batch in batches_of(file.name, stream, all_at_once=False):
        if heading is None:
            table, column = _population_column(
                file, parquet_page(file.name, [batch[:20_000]]), options
            )
            if (heading := table.headers[column]) not in batch.schema.names:
                raise _Irregular
        populations = batch[heading].cast(pa.string())
        pieces.add(populations, first_row, partial(_as_stream, batch))
        first_row += len(batch)


def _as_stream(batch: pa.RecordBatch, rows: np.ndarray) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(
        sink, batch.schema, options=pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    ) as writer:
        writer.write(batch.take(rows))
    return sink.getvalue().to_pybytes()


def _split_text(
    file: File, stream: IO[bytes], sample: bytes, options: Options, pieces: _Pieces
) -> bytes:
    """Returns the lines down to the header."""
    text = decode(file.name, sample[: sample.rfind(b"\n") + 1], options.encoding)
    page = Page(file.name, text)
    header = find_header(page, MORTALITY.layout, options)
    if b"\0" in sample or header is None or header.delimiter in (None, " "):
        raise _Irregular
    _, column = _population_column(file, page, options)
    mark = re.escape(header.delimiter or "")
    cell = rf' *(?:"[^"]*")*[^{mark}\r\n]*'
    pattern = f"^(?:{cell}{mark}){{{column}}}(?P<population>{cell})"
    top, first_line = b"".join(stream.readline() for _ in range(header.line)), header.line + 1
    while chunk := stream.read(_CHUNK_BYTES) + stream.readline():
        ends = np.flatnonzero(np.frombuffer(chunk, np.uint8) == ord("\n")) + 1
        bounds = np.unique(np.concatenate([[0], ends, [len(chunk)]])).astype(np.int32)
        lines = pa.Array.from_buffers(
            pa.binary(), len(bounds) - 1, [None, *map(pa.py_buffer, (bounds, chunk))]
        )
        if b'"' in chunk and (compute.count_substring(lines, '"').to_numpy() % 2).any():
            raise _Irregular
        populations = compute.struct_field(compute.extract_regex(lines, pattern), 0)
        pieces.add(populations, first_line, partial(_joined, lines))
        first_line += len(lines)
    return top


def _joined(lines: pa.Array, rows: np.ndarray) -> bytes:
    chosen = lines.take(rows)
    _, bounds, content = chosen.buffers()
    return content[: np.frombuffer(bounds, np.int32)[len(chosen)]].to_pybytes()
