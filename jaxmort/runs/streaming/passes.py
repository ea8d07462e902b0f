"""Passes over all the blocks, for a model that must know its pool before it can fit any."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

from jaxmort.core.fitting.model import Summary
from jaxmort.data.errors import muted
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.runs.streaming.workspace import Workspace


class StoredBlocks:
    """The blocks in a workspace, as `Model.in_blocks` takes them. `names` has each one's state."""

    def __init__(
        self, workspace: Workspace, names: Iterable[str], executor: Executor | None
    ) -> None:
        self._workspace, self._executor, self.names = workspace, executor, list(names)

    def gather(self, summarise: Callable[[Any], Summary]) -> Iterator[Summary]:
        """What the function makes of each block."""
        return self._pass(summarise, [None] * len(self.names))

    def update(self, step: Callable[[Any], tuple[object, Summary]]) -> list[Summary]:
        """Replace each block by the first thing that the step returns, and list the second."""
        token, earlier = secrets.token_hex(4), self.names
        later = [f"state-{token}-{number}" for number in range(len(earlier))]
        summaries, self.names = list(self._pass(step, later)), later
        for name in earlier:
            if name.startswith("state-"):  # A run that resumes starts again from the series.
                (self._workspace.folder / name).unlink()
        return summaries

    def _pass(self, function: Callable[..., Any], targets: Sequence[str | None]) -> Iterator[Any]:
        run = partial(_run, self._workspace, shared(self._workspace, function))
        units = list(zip(self.names, targets, strict=True))
        return run_tasks(run, units, self._executor, "Pooling")


def shared(workspace: Workspace, item: object) -> str:
    """Save what all the tasks need once, in place of sending it with each."""
    workspace.save(name := f"shared-{secrets.token_hex(8)}", item)
    return name


@lru_cache(maxsize=1)
def fetch_shared(workspace: Workspace, name: str) -> Any:
    """A worker loads it once."""
    return workspace.load(name)


def _run(workspace: Workspace, function: str, unit: tuple[str, str | None]) -> Any:
    source, target = unit
    with muted():  # The fit itself tells of each series.
        result = fetch_shared(workspace, function)(workspace.load(source))
    if target is None:
        return result
    workspace.save(target, result[0])
    return result[1]
