"""What is done and what is left, on standard error: a bar in a terminal, and a line now and then elsewhere."""

import time
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

LOG_INTERVAL = 15.0


class ProgressBar:
    def __init__(self, quiet: bool) -> None:
        self._console = Console(stderr=True, quiet=quiet, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = ("Fitting", BarColumn(), MofNCompleteColumn(), "{task.description}", TimeRemainingColumn(), "left")
        self._bar = Progress(*columns, console=self._console, transient=True, speed_estimate_period=3600)
        self._is_live = not quiet and (self._console.is_terminal or self._console.is_jupyter)
        self._task, self._failed = self._bar.add_task("", start=False), 0
        self._due = time.monotonic() + LOG_INTERVAL

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_live:
            self._bar.stop()

    def tell(self, message: str) -> None:
        self._console.print(message)

    def start(self, total: int, skipped: int) -> None:
        self.tell(f"Fits to run: {total:,}." + f" Already done: {skipped:,}." * bool(skipped))
        self._bar.reset(self._task, total=total)
        if self._is_live:
            self._bar.start()

    def advance(self, title: str, failure: str) -> None:
        if failure:
            self._failed += 1
            self.tell(f"{title} failed. {failure}")
        self._bar.update(self._task, advance=1, description=f"({self._failed:,} failed)" * bool(self._failed))
        state = self._bar.tasks[0]
        if not self._is_live and time.monotonic() > self._due and state.time_remaining:
            self._due = time.monotonic() + LOG_INTERVAL
            left = timedelta(seconds=state.time_remaining)
            self.tell(f"Done {state.completed:,.0f} of {state.total:,.0f}; about {left} left.")
