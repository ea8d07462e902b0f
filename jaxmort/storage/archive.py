"""Save data, fits, forecasts and assumptions in one versioned file, with no pickle.

The file is a zip. manifest.json holds the format version and the object as tagged JSON; its arrays
are ranges of arrays.bin. The names in `_TYPES`, and their fields, are part of the format. A field
that is added has a default which is what the earlier formats meant, so no file needs a migration.
"""

import dataclasses
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from jaxmort._version import __version__
from jaxmort.core.dynamics import (
    Arima,
    Autoregression,
    ChangingTrend,
    FadingSlope,
    JointDynamics,
    JointIndexes,
    NoisyAutoregression,
    RandomWalk,
)
from jaxmort.core.dynamics.frailty_trend import FrailtyTrend
from jaxmort.core.dynamics.linear_trend import LinearTrend
from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import Replicates, SeriesFit
from jaxmort.core.results.soundness import check_sound
from jaxmort.core.shape import Factor, Shape
from jaxmort.core.status import OK, Failure, status_text
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years
from jaxmort.data.limits import MAX_MANIFEST_BYTES, MAX_UNPACKED_BYTES
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.forecasting.assumptions import Assumptions
from jaxmort.forecasting.forecast_result import Extended, Forecast, Recipe
from jaxmort.reading.files import ZIP_ERRORS, check_unpacked
from jaxmort.storage.forecasts import SavedForecast, made_again, to_save
from jaxmort.writers.atomic import staged

FORMAT_VERSION = 5
Saveable: TypeAlias = MortalityData | Fit | Forecast | Assumptions
# Nothing is known of a file's contents until they are decoded and checked.
Json = Any
Saved = Any
_TYPES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Ages, Years, Series, MortalityData, Fit, SeriesFit, Replicates),
        *(Shape, Factor, RandomWalk, Autoregression, Arima, FrailtyTrend),
        *(ChangingTrend, TabulatedTrend, JointDynamics, JointIndexes),
        *(FadingSlope, LinearTrend, NoisyAutoregression),
        *(Assumptions, Extended, Recipe, SavedForecast),
    )
}
_DTYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
_COMPRESSIONS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}
_DAMAGE = (
    *ZIP_ERRORS,
    OSError,
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    AttributeError,
    OverflowError,
)


class MissingFolder(DataError, FileNotFoundError):
    """Bad input, which programs may catch as either."""


def save(item: Saveable, path: str | os.PathLike[str]) -> None:
    """Write data, a fit, a forecast or assumptions to a file, for `load`.

    Args:
        item: Data, any fit, a forecast, or `Assumptions`.
        path: The file. One that exists is replaced only once the new one is whole.

    Examples:
        >>> jm.save(jm.lee_carter(jm.example()), "fit.jaxmort")
        >>> jm.load("fit.jaxmort").model
        'lee-carter'
    """
    if not isinstance(item, Saveable):
        raise DataError(
            f"A {type(item).__name__} cannot be saved, only data, fits, forecasts and assumptions. "
            "Save what it was made from, or write its tables with their to_csv."
        )
    stored = to_save(item) if isinstance(item, Forecast) else item
    target = checks.path("path", path)
    if not target.parent.is_dir():
        raise MissingFolder(f"There is no folder {target.parent}. Make it first.")
    with (
        staged(target.parent) as staging,
        zipfile.ZipFile(
            staging.path_for(target.name), "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
    ):
        with archive.open("arrays.bin", "w", force_zip64=True) as arrays:
            content = _encode(stored, arrays, [0])
        header = {"format": "jaxmort", "version": FORMAT_VERSION, "written_by": __version__}
        archive.writestr("manifest.json", json.dumps(header | {"content": content}))


def load(path: str | os.PathLike[str]) -> Saved:
    """Read what `save` wrote, in this release or an earlier one.

    Args:
        path: The file.

    Returns:
        The `MortalityData`, the `Fit`, the `Forecast` or the `Assumptions`.

    Examples:
        >>> jm.save(jm.example(), "denmark.jaxmort")
        >>> jm.load("denmark.jaxmort").populations
        ['Denmark']
    """
    path = checks.path("path", path)
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked(str(path), archive, MAX_UNPACKED_BYTES)
            _check_members(path, archive)
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["version"] > FORMAT_VERSION:
                raise DataError(
                    f"{path} has format version {manifest['version']}, newer than this jaxmort "
                    f"reads ({FORMAT_VERSION}). Upgrade jaxmort."
                )
            item = _decode(manifest["content"], _Arrays(archive.read("arrays.bin")))
        if isinstance(item, SavedForecast):
            item = made_again(item)
        if not isinstance(item, Saveable):
            raise TypeError("it holds no data, fit, forecast or assumptions")
    except DataError:
        raise
    except _DAMAGE as error:
        raise DataError(
            f"{path} is damaged, or was not written by jm.save ({error}). Restore it from a copy, "
            "or fit again."
        ) from None
    return item


def _check_members(path: Path, archive: zipfile.ZipFile) -> None:
    """Other methods of compression can hide gigabytes in a few bytes, whatever size they state."""
    if {member.compress_type for member in archive.infolist()} - _COMPRESSIONS:
        raise ValueError("it is compressed in another way")
    if (size := archive.getinfo("manifest.json").file_size) > MAX_MANIFEST_BYTES:
        raise DataError(
            f"{path} has a manifest of {size:,} bytes, past the limit of {MAX_MANIFEST_BYTES:,}. "
            "Save fewer series in each file."
        )


class _Arrays:
    """The bytes of arrays.bin. Each belongs to one array, so they can never make more."""

    def __init__(self, content: bytes) -> None:
        self._content, self._left = content, len(content)

    def take(self, dtype: str, shape: list[int], offset: int) -> np.ndarray:
        if dtype not in _DTYPES.values():
            raise TypeError("an array has an unknown type")
        flat = np.frombuffer(self._content, dtype, int(np.prod(shape)), offset)
        self._left -= flat.nbytes
        if self._left < 0:
            raise ValueError(f"its arrays pass the limit of the {len(self._content):,} bytes in it")
        return flat.reshape(shape).copy()


def _encode(value: Saved, arrays: IO[bytes], offset: list[int]) -> Json:
    """The value as tagged JSON. Its arrays are written at `offset[0]`, which moves on."""
    if isinstance(value, Note):
        return value.text
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, SeriesFit):
            fields["status"] = status_text(fields.pop("failure"))
        return {"type": type(value).__name__, "fields": _encode(fields, arrays, offset)}
    if isinstance(value, Mapping) and not all(isinstance(key, str) for key in value):
        return {"pairs": _encode(list(value.items()), arrays, offset)}
    if isinstance(value, Mapping):
        return {"map": {key: _encode(item, arrays, offset) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays, offset) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return {"texts": value.tolist()}
    if isinstance(value, np.ndarray):
        dtype, start = _DTYPES[value.dtype.kind], offset[0]
        offset[0] += arrays.write(value.astype(dtype).tobytes())
        return {"dtype": dtype, "shape": value.shape, "offset": start}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Json, arrays: _Arrays) -> Saved:
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "map" in value:
        return {key: _decode(item, arrays) for key, item in value["map"].items()}
    if "pairs" in value:
        return dict(_decode(value["pairs"], arrays))
    if "type" in value:
        return _build(_TYPES[value["type"]], _decode(value["fields"], arrays))
    if "texts" in value:
        return np.array(value["texts"], dtype=object)
    return arrays.take(value["dtype"], value["shape"], value["offset"])


def _build(kind: type, fields: dict[str, Saved]) -> Saved:
    """Notes and statuses are saved as their texts: the user has been warned of them already."""
    if kind in (Series, SeriesFit):
        fields["notes"] = tuple(map(Note, fields["notes"]))
    if kind is SeriesFit:
        status = fields.pop("status")
        fields["failure"] = None if status == OK else Failure.no_answer(status)
    item = kind(**fields)
    check_sound(item)
    return item
