"""Sizes past which input is refused before anything is allocated."""

MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 8 * 2**30
MAX_MANIFEST_BYTES = 2**29
MAX_AGE = 150
MAX_YEAR = 3000
MAX_YEAR_SPAN = 1000
MAX_CELLS = 200_000_000
MAX_HORIZON = 500
MAX_PATHS = 100_000_000
MAX_KEPT_VALUES = 500_000_000
MAX_REPLICATES = 100_000
# Grids of more cells than this must have a row for at least one cell in `MAX_CELLS_PER_ROW`.
MAX_SPARSE_CELLS = 500_000
MAX_CELLS_PER_ROW = 4
