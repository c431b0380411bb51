"""inlapy read."""

import sys
from pathlib import Path
from typing import Any

import click

from inlapy.cli import display, flags


@click.command("read")
@click.argument("source", type=flags.FILE, metavar="FILE")
@flags.selection
@flags.reading(hidden=False)
def command(source: Path, **given: Any) -> None:
    """Print a registry file as a tidy CSV table."""
    from inlapy.io.registry import read
    from inlapy.jobs.folder import write_csv
    from inlapy.jobs.job import merge

    table = read(source, **merge({}, flags.parsed(given)))
    display.note(table.attrs["notes"])
    write_csv(table, sys.stdout.buffer)
