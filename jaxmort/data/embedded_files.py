"""The example data that are installed with the package."""

from contextlib import AbstractContextManager
from importlib import resources
from pathlib import Path


def example_file() -> AbstractContextManager[Path]:
    """The path of the Danish example, within the block."""
    return resources.as_file(resources.files("jaxmort.data") / "embedded/denmark.csv")
