"""run.json: what a job was given, so that it can be checked and run again."""

import hashlib
import importlib
import json
import os
import platform
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort._version import __version__
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.text import Setting, as_setting
from jaxmort.runs.context import Arguments, Context, reference_paths

_IN_MEMORY = "in memory"
# The arguments that can name files.
_PATHS = (
    "data",
    "reference",
    "members",
    "basis",
    "scale",
    "curve",
    "e0",
    "records",
    "inflation",
    "standard",
)


def exactly(value: object) -> Setting:
    """An argument as JSON, which `restored` turns back. A pair is a range; a list is not."""
    if isinstance(value, tuple):
        return {"tuple": list(map(exactly, value))}
    if isinstance(value, np.ndarray | pd.Index):
        return exactly(value.tolist())
    if isinstance(value, list | range | set):
        return list(map(exactly, value))
    if isinstance(value, Mapping):
        return {"mapping": [[exactly(key), exactly(item)] for key, item in value.items()]}
    if isinstance(value, date | np.datetime64):
        return str(value)
    if value is None or isinstance(value, str | int | float | np.generic | os.PathLike):
        return as_setting(value)
    return {_IN_MEMORY: _digest(value)}


def _digest(value: object) -> str:
    """Enough to tell whether a run that resumes was given the same."""
    digest = hashlib.sha256()
    if isinstance(value, MortalityData):
        for series in value:
            digest.update(
                repr(
                    (series.key, series.ages.bounds, series.ages.end, series.years.starts)
                ).encode()
            )
            for grid in (series.deaths, series.exposure, series.given_rate, series.weight):
                digest.update(b"" if grid is None else grid.tobytes())
    else:
        import cloudpickle

        with suppress(Exception):  # What cannot be pickled is known by its type alone.
            digest.update(cloudpickle.dumps(value))
    return f"{type(value).__name__} {digest.hexdigest()}"


def restored(name: str, value: Setting) -> object:
    """The argument that `exactly` recorded."""
    if isinstance(value, list):
        return [restored(name, item) for item in value]
    if not isinstance(value, dict):
        return value
    if _IN_MEMORY in value:
        raise DataError(
            f"That run took its {name} from memory and not from files, so it cannot be replayed."
        )
    if "tuple" in value:
        return tuple(restored(name, item) for item in value["tuple"])
    return {restored(name, key): restored(name, item) for key, item in value["mapping"]}


class Call(NamedTuple):
    """A job's command, its arguments `exactly`, and its options as the user named them.

    `given` has the same arguments as plain values.
    """

    command: str
    arguments: dict[str, Setting]
    settings: Mapping[str, Setting]
    given: Mapping[str, Setting]


def record_of(call: Call, context: Context, outputs: list[str], earlier: list[str]) -> str:
    """The text of run.json."""
    libraries = {
        name: importlib.import_module(name).__version__
        for name in ("jax", "jaxlib", "numpy", "pandas")
    }
    record = {
        "command": call.command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"jaxmort": __version__, "python": platform.python_version(), **libraries},
        "options": call.settings,
        "seed": call.settings.get("seed"),
        "folder": str(Path.cwd()),
        "arguments": call.arguments,
        "inputs": {name: {"sha256": digest} for name, digest in context.sources.items()},
        "outputs": outputs,
        "earlier_outputs": earlier,
        "messages": context.audience.messages,
    }
    return json.dumps(record, indent=2) + "\n"


def call_in(path: Path) -> tuple[str, Arguments, dict[str, str]]:
    """The command and the arguments of a recorded run, and the hash of each file that it read.

    Its paths are taken from the folder that it ran in, or from the present one if that is gone.
    """
    try:
        record = json.loads(path.read_bytes())
        command, inputs = record["command"], record["inputs"]
        if "arguments" not in record:
            raise DataError(
                f"{path} is from a release that could not replay. Its options say what to type."
            )
        folder = Path(record["folder"])
        arguments = {name: restored(name, value) for name, value in record["arguments"].items()}
        hashes = {name: entry["sha256"] for name, entry in inputs.items()}
    except DataError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise DataError(f"{path} is no run.json that can be read ({error}).") from None
    if folder == Path.cwd() or not folder.is_dir():
        return command, arguments, hashes
    arguments |= {name: _in_folder(folder, arguments[name]) for name in _PATHS if name in arguments}
    return command, arguments, {str(folder / name): digest for name, digest in hashes.items()}


def _in_folder(folder: Path, given: object) -> object:
    """An argument that may be paths, or paths by name, with each taken from this folder."""
    if isinstance(given, dict):
        return {name: _in_folder(folder, paths) for name, paths in given.items()}
    if not (paths := reference_paths(given)):
        return given
    moved = [str(folder / Path(path).expanduser()) for path in paths]
    return moved if isinstance(given, list | tuple) else moved[0]
