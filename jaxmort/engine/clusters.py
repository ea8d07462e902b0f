"""Wait for a Dask cluster's results without waiting in silence, and say plainly when it fails."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Protocol, TypeVar, runtime_checkable

from jaxmort.data.errors import ClusterError, warn

Outcome = TypeVar("Outcome")
_LOOK_EVERY_SECONDS = 2.0


@runtime_checkable
class DaskClient(Protocol):
    """What tells a Dask client from other executors."""

    def nthreads(self) -> Mapping[str, int]: ...


@contextmanager
def cluster_failures() -> Iterator[None]:
    """Turn Dask's ways of losing a worker or a scheduler into one error."""
    import distributed
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    try:
        yield
    except distributed.KilledWorker:
        raise ClusterError(
            "Each Dask worker that took one piece of this work died, most likely for lack of "
            "memory. Give the workers more, or run fewer threads on each."
        ) from None
    except (CancelledError, ClosedClientError, CommClosedError) as error:
        raise _scheduler_lost(error) from None


def _scheduler_lost(error: BaseException) -> ClusterError:
    return ClusterError(
        f"The Dask scheduler closed, or cancelled the work ({type(error).__name__}). Start it "
        "again, and run this again."
    )


def count_threads(client: DaskClient) -> int:
    """The threads of all the workers."""
    try:
        if getattr(client, "status", "running") != "running":
            raise ConnectionError
        return sum(client.nthreads().values())
    except (OSError, AttributeError, RuntimeError) as error:
        raise _scheduler_lost(error) from None


def wait_for(result: Callable[..., Outcome], client: DaskClient, patience: float | None) -> Outcome:
    """A future's result. Without workers, warn, and give up after `patience` seconds if given."""
    alone_since = None
    while True:
        asked = time.monotonic()
        try:
            return result(timeout=_LOOK_EVERY_SECONDS)
        except TimeoutError:
            if time.monotonic() - asked < _LOOK_EVERY_SECONDS / 2:
                raise  # The work itself raised it.
        if count_threads(client) > 0:
            alone_since = None
        elif alone_since is None:
            alone_since = time.monotonic()
            limit = "" if patience is None else f" up to {patience:g} s"
            warn(f"The Dask cluster has no workers. Waiting{limit} for one to join.")
        elif patience is not None and time.monotonic() - alone_since > patience:
            raise ClusterError(
                "The Dask cluster has no workers left. Start some with `dask worker`, and run "
                "this again."
            )
