"""inlapy models."""

import inspect
import textwrap

import click

# Stands for a required option, such as the group's column, when a formula is shown.
EXAMPLES = {"group": "region"}


@click.command("models")
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--option", "options", multiple=True, metavar="KEY=VALUE", help="Show the formula with this option.")
def command(names: tuple[str, ...], options: tuple[str, ...]) -> None:
    """List the named models, their formulas and options.

    With a NAME, describe that model in full.
    """
    from inlapy.errors import InputError
    from inlapy.jobs.job import parse_assignments
    from inlapy.models.catalogue import CATALOGUE

    if options and not names:
        raise InputError("Name the model that the options are for, as in: inlapy models lee-carter --option period=rw2")
    given = parse_assignments("options", options)
    click.echo("\n\n".join(_describe(name, given, in_full=bool(names)) for name in names or sorted(CATALOGUE)))
    if not names:
        click.echo("\nChoose one with --model NAME --option KEY=VALUE. For more on one: inlapy models NAME")


def _describe(name: str, given: dict[str, object], in_full: bool) -> str:
    from inlapy.models import catalogue

    defaults = catalogue.options_of(name)
    required = {key: EXAMPLES.get(key, key) for key, value in defaults.items() if value is inspect.Parameter.empty}
    model = catalogue.build(name, required | given)
    text = inspect.getdoc(catalogue.find(name)) or ""
    assignments = [
        f"{key}={str(value).lower() if value is None or isinstance(value, bool) else value}"
        + " (required)" * (key in required)
        for key, value in (defaults | required | given).items()
    ]
    summary = text + "\n" if in_full else text.split("\n\n")[0]
    body = [summary, model.formula.strip(), f"Options: {', '.join(assignments)}"]
    return click.style(model.name, bold=True) + "\n" + textwrap.indent("\n".join(body), "    ")
