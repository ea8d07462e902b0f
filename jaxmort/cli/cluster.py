"""Connect to the Dask cluster that --scheduler names."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from jaxmort.data.errors import DataError, import_extra
from jaxmort.engine.clusters import count_threads
from jaxmort.engine.tasks import Executor

# How long a command waits for a first worker, and for another once all are lost.
_FIRST_WORKER_SECONDS = 60
PATIENCE_SECONDS = 20


@contextmanager
def connect(address: str, say: Callable[[str], None]) -> Iterator[Executor]:
    """A client of the scheduler at `address`, once that has a worker."""
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    # Dask logs a traceback for each failure that the command then reports in one line.
    logging.disable(logging.CRITICAL)
    try:
        if count_threads(client) == 0:
            say(f"{address} has no workers yet. Waiting up to {_FIRST_WORKER_SECONDS} s for one.")
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise DataError(
                f"{address} has no workers. Start some with `dask worker {address}`."
            ) from None
        yield client
    finally:
        with suppress(OSError):
            client.close()
        logging.disable(logging.NOTSET)
