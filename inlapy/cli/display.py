"""A fit's answer on standard output, and progress, notes and warnings on standard error."""

import sys
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from inlapy.support import progress

if TYPE_CHECKING:
    from inlapy.jobs.results import Results

# Quick work shows nothing. A log file gets a line this often.
DELAY, LOG_INTERVAL = 1.0, 15.0
WIDTH = 100


def note(messages: Iterable[str], kind: str = "Note") -> None:
    for message in messages:
        click.echo(f"{kind}: {message}", err=True)


def answer(results: "Results") -> None:
    """The sentences and the table that open the report, if the model has them."""
    from inlapy.reports.headline import headline

    if (found := headline(results.tables, results.summary["events"])) is None:
        return
    table = found.table.map(lambda cell: "" if cell is None else f" {cell}").to_string(index=False)
    sentences, remarks = (
        textwrap.fill(" ".join(own), WIDTH, break_on_hyphens=False) for own in (found.sentences, found.remarks)
    )
    click.echo(f"\n{sentences}\n\n{table}\n\n{remarks}")


class _Display:
    def __init__(self) -> None:
        self.due, self.started = time.monotonic() + (DELAY if sys.stderr.isatty() else 5 * DELAY), time.monotonic()
        self.bar: Any = None

    def __call__(self, stage: str, done: int | None, total: int | None) -> None:
        # Sampling reports seldom, so its start is never held back.
        if (now := time.monotonic()) < self.due and (stage, done) != ("Sampling", 0):
            return
        if not sys.stderr.isatty():
            count = f", {done:,} of {total:,}" if done is not None and total else ""
            click.echo(f"{stage}{count} ({now - self.started:.0f} s)", err=True)
            self.due = now + LOG_INTERVAL
            return
        if self.bar is None:
            from rich.console import Console
            from rich.progress import Progress

            self.bar = Progress(console=Console(stderr=True), transient=True)
            self.bar.start()
        for task in self.bar.tasks:
            if task.description == stage:
                self.bar.update(task.id, completed=done or 0, total=total)
                return
            self.bar.remove_task(task.id)
        self.bar.add_task(stage, total=total, completed=done or 0)


@contextmanager
def showing_progress() -> Iterator[None]:
    display = _Display()
    try:
        with progress.listening(display):
            yield
    finally:
        if display.bar is not None:
            display.bar.stop()
