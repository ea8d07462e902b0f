"""One bar, which follows the current stage of a command. It shows on a terminal only."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from jaxmort.engine.progress import COMPILING


class ProgressBar:
    """Shown within a `with` block, and wiped after it."""

    def __init__(self, console: Console) -> None:
        stage, remark = TextColumn("{task.description}"), TextColumn("{task.fields[remark]}")
        columns = stage, BarColumn(), TimeElapsedColumn(), remark
        self._progress = Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        )
        self._task = self._progress.add_task("", total=1, remark="")

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()

    def advance(self, label: str, done: int, total: int) -> None:
        """Show a stage, and how far it has come."""
        # A bar that reached its total would stop its clock.
        self._progress.update(self._task, description=label, completed=done, total=total + 1)

    def show_compiling(self, is_compiling: bool) -> None:
        """Say why the bar stands still."""
        self._progress.update(self._task, remark=COMPILING if is_compiling else "")
