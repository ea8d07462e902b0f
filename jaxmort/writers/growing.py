"""Tables that grow a part at a time, and can be taken back to any earlier size."""

import csv
import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from jaxmort.writers.table_formats import write_sheets

# Larger parts go to the disk as they come, so that the end of a run need not wait for it.
_FLUSHED_BYTES = 2**22


def part_suffix(table_format: str) -> str:
    """Workbooks cannot be joined, so their parts are Parquet."""
    return ".csv" if table_format == "csv" else ".parquet"


@dataclass
class GrowingTable:
    """A table at `path`. CSV parts are appended at once, and others are joined at the end.

    `headings` has each heading line of a CSV's parts, and the size that the file had when it came.
    """

    path: Path
    size: int = 0
    headings: list[tuple[bytes, int]] = field(default_factory=list)
    parts: list[Path] = field(default_factory=list)

    def add(self, part: Path) -> None:
        """Anything past `size`, which a killed run may have left, is overwritten."""
        if part.suffix != ".csv":
            self.parts.append(part)
            return
        self.path.touch()
        with part.open("rb") as source, self.path.open("rb+") as table:
            table.seek(self.size)
            heading = source.readline()
            if not self.headings or heading != self.headings[-1][0]:
                self.headings.append((heading, self.size))
                table.write(heading)
            shutil.copyfileobj(source, table, 2**18)
            size = table.truncate()
            if size - self.size > _FLUSHED_BYTES:
                os.fsync(table.fileno())
        self.size = size
        part.unlink()

    def is_intact(self) -> bool:
        """Whether all that was added is still there."""
        has_text = not self.size or (self.path.is_file() and self.path.stat().st_size >= self.size)
        return has_text and all(part.is_file() for part in self.parts)

    def finish(self, target: Path, table_format: str) -> None:
        """Make the whole table at `target`, with every column that any part has."""
        if self.parts:
            _join_parquet(self.parts, target, table_format)
        elif len(self.headings) > 1:
            self._with_all_columns(target)
        else:
            try:
                target.unlink(missing_ok=True)
                target.hardlink_to(self.path)
            except (OSError, NotImplementedError):
                shutil.copyfile(self.path, target)

    def _with_all_columns(self, target: Path) -> None:
        headers = [next(csv.reader([heading.decode()])) for heading, _ in self.headings]
        names = list(dict.fromkeys(name for header in headers for name in header))
        with (
            self.path.open(newline="", encoding="utf-8") as source,
            target.open("w", newline="", encoding="utf-8") as table,
        ):
            writer = csv.DictWriter(table, names, lineterminator="\n")
            writer.writeheader()
            for row in csv.reader(source):
                if row in headers:
                    header = row
                else:
                    writer.writerow(dict(zip(header, row, strict=True)))


def _join_parquet(parts: list[Path], target: Path, table_format: str) -> None:
    from pyarrow import parquet

    schemas = [parquet.read_schema(part).remove_metadata() for part in parts]
    empty = pa.unify_schemas(schemas, promote_options="permissive").empty_table()
    tables = (
        pa.concat_tables(
            [empty, parquet.read_table(part).replace_schema_metadata()],
            promote_options="permissive",
        )
        for part in parts
    )
    if table_format == "xlsx":
        rows = (row for table in tables for row in table.to_pandas().itertuples(index=False))
        write_sheets(empty.schema.names, rows, target)
        return
    with parquet.ParquetWriter(target, empty.schema) as writer:
        for table in tables:
            writer.write_table(table)
