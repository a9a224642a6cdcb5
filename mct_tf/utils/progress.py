"""Progress on standard error: a bar on a terminal, a line now and then in a log."""

import contextlib
import functools
import time
from collections.abc import Iterator

import rich.console
import rich.progress

SECONDS_BETWEEN_LINES = 30
console = rich.console.Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Task:
    def __init__(self, bars: rich.progress.Progress, description: str, total: int, completed: int) -> None:
        self._bars = bars
        self._description = description
        self._total = total
        self._completed = completed
        self._id = bars.add_task(description, total=total, completed=completed, note="")
        self._last_line = time.monotonic()

    def advance(self, count: int = 1, note: str = "") -> None:
        self._completed += count
        self._bars.update(self._id, completed=self._completed, note=note)
        if not console.is_terminal and time.monotonic() - self._last_line > SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            console.print(f"{self._description} {self._completed}/{self._total} {note}".rstrip())

    def remove(self) -> None:
        self._bars.remove_task(self._id)


# One display serves all tasks, since validation runs inside training.
_bars = rich.progress.Progress(
    rich.progress.TextColumn("{task.description}", markup=False),
    rich.progress.BarColumn(bar_width=20),
    rich.progress.MofNCompleteColumn(),
    rich.progress.TimeRemainingColumn(),
    rich.progress.TextColumn("{task.fields[note]}", markup=False),
    console=console,
    transient=True,
    redirect_stdout=False,
    refresh_per_second=2,
)


@contextlib.contextmanager
def task(description: str, total: int, completed: int = 0) -> Iterator[Task]:
    owns_display = console.is_terminal and not _bars.tasks
    with _bars if owns_display else contextlib.nullcontext():
        current = Task(_bars, description, total, completed)
        try:
            yield current
        finally:
            current.remove()


def say(message: str) -> None:
    console.print(message)


@functools.cache
def say_once(message: str) -> None:
    say(message)
