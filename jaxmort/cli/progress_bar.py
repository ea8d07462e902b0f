"""One bar, which follows the current stage of a command. It shows on a terminal only."""

from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TextColumn, TimeElapsedColumn
from rich.text import Text

from jaxmort.engine.progress import COMPILING


class _TimeLeft(ProgressColumn):
    """That of the current stage, once its pace is known."""

    def render(self, task: Task) -> Text:
        seconds = task.time_remaining
        return Text("" if seconds is None else f"{timedelta(seconds=int(seconds))} left")


class ProgressBar:
    """Shown within a `with` block, and wiped after it."""

    def __init__(self, console: Console) -> None:
        stage, remark = TextColumn("{task.description}"), TextColumn("{task.fields[remark]}")
        count = TextColumn("{task.fields[count]}")
        columns = stage, BarColumn(), count, TimeElapsedColumn(), _TimeLeft(), remark
        self._progress = Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        )
        self._task = self._progress.add_task("", total=1, remark="", count="")

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()

    def advance(self, label: str, done: int, total: int) -> None:
        """Show a stage, and how far it has come."""
        (task,) = self._progress.tasks
        if label != task.description:  # The pace of the last stage says nothing of this one.
            started = task.start_time
            self._progress.reset(self._task, completed=done)
            task.start_time = started
        count = f"{done:,} of {total:,}" if total > 1 else ""
        # A bar that reached its total would stop its clock.
        self._progress.update(
            self._task, description=label, completed=done, total=total + 1, count=count
        )

    def show_compiling(self, is_compiling: bool) -> None:
        """Say why the bar stands still."""
        self._progress.update(self._task, remark=COMPILING if is_compiling else "")
