"""Which device the calls in a block of code use, and how a batch is laid out on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, NamedTuple

from jaxmort._process import refuse_after_fork
from jaxmort.data import checks
from jaxmort.data.errors import DataError

if TYPE_CHECKING:
    import jax


class Settings(NamedTuple):
    """None leaves the device to JAX, and the strategy to the device.

    `cache` is whether compiled kernels are kept on disk. `patience` is how many seconds a
    cluster may be without workers; None waits, since one that scales itself may queue for hours.
    """

    device: str | None = None
    strategy: str | None = None
    cache: bool = True
    patience: float | None = None

    def devices(self) -> "list[jax.Device]":
        """The devices to run on."""
        import jax  # A job reads its files while this loads.

        refuse_after_fork()
        try:
            return jax.local_devices(backend=self.device)
        except RuntimeError:
            raise DataError(
                f"JAX finds no {self.device} here. For an NVIDIA GPU, install the 'cuda' extra "
                '(pip install ".[cuda]" in a clone of jaxmort); or use the cpu.'
            ) from None

    @property
    def on_cpu(self) -> bool:
        """Whether kernels run on the host's cores."""
        return self.devices()[0].platform == "cpu"

    @property
    def whole_batch(self) -> bool:
        """Whether a batch is vectorised whole and shared among devices, rather than in blocks."""
        return self.strategy == "whole" if self.strategy else not self.on_cpu


SETTINGS: ContextVar[Settings] = ContextVar("settings", default=Settings())  # noqa: B039


@contextmanager
def use_device(device: str | None = None, strategy: str | None = None) -> Iterator[None]:
    """Run the calls in a `with` block on a device.

    Args:
        device: "cpu" or "gpu". Default: JAX's choice.
        strategy: "blocks" runs one at a time on each core, and is a CPU's default. "whole" is
            vectorised, and sharded over the devices; it is a GPU's default.

    Examples:
        >>> with jm.use_device("cpu"):
        ...     fit = jm.lee_carter(jm.example())
    """
    settings = SETTINGS.get()._replace(
        device=checks.choice("device", device, (None, "cpu", "gpu")),
        strategy=checks.choice("strategy", strategy, (None, "blocks", "whole")),
    )
    if device is not None:
        settings.devices()
    with applied(settings):
        yield


@contextmanager
def applied(settings: Settings) -> Iterator[None]:
    """Run the calls in this block under these settings."""
    token = SETTINGS.set(settings)
    try:
        yield
    finally:
        SETTINGS.reset(token)
