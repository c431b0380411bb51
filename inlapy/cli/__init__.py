"""The command line. Each command is a module here, and imports what is heavy only when it runs."""

import atexit
import gc
import importlib
import io
import pkgutil
import sys
from typing import Any

import click

from inlapy.errors import InlapyError, InputError
from inlapy.support.version import __version__


class _Commands(click.Group):
    """A module is a command if it defines `command`."""

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        # Windows gives redirected output its code page, which lacks most letters. Our files are UTF-8 too.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
        return super().main(*arguments, **keywords)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(__path__) if self.get_command(ctx, module.name)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in (module.name for module in pkgutil.iter_modules(__path__)):
            return None
        return getattr(importlib.import_module(f"{__name__}.{cmd_name}"), "command", None)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InlapyError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            click.echo("Error: The machine ran out of memory.", err=True)
            sys.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="inlapy")
def main() -> None:
    """Fast Bayesian inference for latent Gaussian and Lee-Carter models. Start with: inlapy demo"""
    # Imports make a great many objects that live to the end. Looking through them for cycles is a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
