"""A tiny file that expands past the limits is refused by the sizes that it states."""

import gzip
import json
import struct
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import jaxmort as jm


def r_sequence(path):
    """R saves 1:300000000 as its length, its start and its step."""

    def ints(*numbers):
        return struct.pack(f">{len(numbers)}i", *numbers)

    def symbol(name):
        return ints(1, 0x40009, len(name)) + name

    head = b"X\n" + ints(3, 0x40200, 0x30500, 5) + b"UTF-8" + ints(238, 2)
    kind = symbol(b"compact_intseq") + ints(2) + symbol(b"base") + ints(2, 13, 1, 13, 254)
    state = ints(14, 3) + struct.pack(">3d", 3e8, 1, 1) + ints(254)
    path.write_bytes(gzip.compress(head + kind + state))


def labels(value):
    def write(path):
        column = pa.DictionaryArray.from_arrays(np.zeros(4000, "int32"), value)
        with parquet.ParquetWriter(path, pa.schema({"a": column.type}), store_schema=False) as file:
            for _ in range(50):
                file.write_table(pa.table({"a": column}))

    return write


def overlapping_arrays(path):
    content = [{"dtype": "<f8", "shape": [10**6], "offset": 0}] * 250
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("arrays.bin", bytes(8 * 10**6))
        archive.writestr("manifest.json", json.dumps({"version": 3, "content": content}))


@pytest.mark.parametrize(
    ("name", "write", "read"),
    [
        ("a.rds", r_sequence, "read"),
        ("text.parquet", labels(pa.array(["x" * 10_000])), "read_portfolio"),
        ("fixed.parquet", labels(pa.array([b"x" * 10_000], pa.binary(10_000))), "read"),
        ("a.jaxmort", overlapping_arrays, "load"),
    ],
)
def test_it_is_refused_before_it_is_expanded(tmp_path, name, write, read):
    write(tmp_path / name)
    reader, pool = getattr(jm, read), pa.proxy_memory_pool(usual := pa.default_memory_pool())
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        with pytest.raises(jm.DataError, match="the limit of"):
            reader(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] + pool.max_memory() < 2e8
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)
        _KEPT.append(pool)


_KEPT = []  # A buffer must not outlive its pool.
