"""The table in a Parquet file."""

import io

from jaxmort.data.errors import DataError, import_extra
from jaxmort.data.limits import MAX_CELLS
from jaxmort.data.readers.cells import Table
from jaxmort.data.readers.frames import from_frame_cells


def read_parquet(name: str, content: bytes) -> Table:
    """The table in a Parquet file."""
    parquet = import_extra("pyarrow.parquet", "parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        too_large = file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS
        frame = None if too_large else file.read().to_pandas()
    except Exception as error:  # Arrow raises many types for a damaged file.
        raise DataError(f"{name} is a damaged or truncated Parquet file ({error}).") from None
    if frame is None:
        raise DataError(f"{name} is past the limit of {MAX_CELLS:,} cells. Split it.")
    return from_frame_cells(name, frame)
