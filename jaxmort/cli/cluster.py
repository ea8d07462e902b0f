"""Connect to the Dask cluster that --scheduler names."""

from collections.abc import Iterator
from contextlib import contextmanager

from jaxmort.data.errors import DataError, import_extra
from jaxmort.engine.tasks import Executor


@contextmanager
def connect(address: str) -> Iterator[Executor]:
    """A client of the scheduler at `address`, once that has a worker."""
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise DataError(
                f"{address} has no workers. Start some with `dask worker {address}`."
            ) from None
        yield client
