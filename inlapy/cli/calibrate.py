"""inlapy calibrate."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from inlapy.cli import display, flags
from inlapy.errors import InputError, unknown

if TYPE_CHECKING:
    from inlapy.calibration import Calibration


@click.command("calibrate")
@click.argument("source", type=flags.FILE, metavar="DATA|MODEL.toml")
@flags.out
@click.option("--target", multiple=True, metavar="MEASURE[=VALUE]", help="Without a value, the baseline fit's.")
@click.option("--grid", multiple=True, metavar="SD=V1,V2,...", help="The values to try for an sd; one holds it.")
@click.option("--tolerance", type=float, default=0.1, show_default=True, help="The relative error that meets a target.")
@click.option("--model", metavar="NAME", help="A named model with smoothness priors.  [default: girosi-king]")
@click.option("--option", "options", multiple=True, metavar="KEY=VALUE", help="An option of the named model.")
@click.option("--group", metavar="COLUMN", help="The column that tells the populations apart.")
@click.option("--formula", metavar="TEXT", help="A formula with a regressions() term, in place of a named model.")
@click.option("--family", metavar="NAME", help="poisson, negative_binomial, binomial or gaussian.")
@click.option("--exposure", metavar="COLUMN", help="Person-time, or a binomial's trials.")
@click.option("--weights", metavar="COLUMN", help="Gaussian row weights.")
@click.option("--graph", "graphs", multiple=True, metavar="[NAME=]FILE", help="How alike the populations are.")
@flags.selection
@flags.no_report
@flags.reading(hidden=True)
def command(
    source: Path, out: Path, target: tuple[str, ...], grid: tuple[str, ...], tolerance: float, **given: Any
) -> None:
    """Find the sds of smoothness priors that meet targets for how log rates vary.

    The measures are sd, f_age, f_time and f_age_time, and across populations f_group and f_group_time. With no
    --target, all are taken from a baseline: the model as given, fitted to the table.
    """
    from dataclasses import replace

    from inlapy import calibration, fit
    from inlapy.jobs.folder import check_folder, publishing
    from inlapy.jobs.inputs import choose_model, read_inputs

    job = flags.read_job(source, given)
    job = replace(job, model="girosi-king") if job.model is None and job.formula is None else job
    wanted, values = _numbers("--target", target), _numbers("--grid", grid)
    check_folder(out)
    model, inputs = choose_model(job), read_inputs(job)
    display.note(inputs.notes)
    options: dict[str, Any] = {"graphs": inputs.graphs}
    if job.formula is not None:
        options |= {"family": job.family, "exposure": job.exposure, "weights": job.weights}
    with display.showing_progress():
        baseline = None if wanted and all(wanted.values()) else fit(model, inputs.table, method="laplace", **options)
        targets = _targets(wanted, {} if baseline is None else calibration.targets(baseline).to_dict())
        found = calibration.search(model, inputs.table, targets, grid=values, tolerance=tolerance, **options)
        with publishing(out) as scratch:
            _write(found, scratch)
            if job.report:
                found.plot().savefig(scratch / "search.png")
            if job.report and baseline is not None:
                calibration.plot_targets(baseline).savefig(scratch / "targets.png")
    own = " ".join(f"--option {name}={sd:.4g}" for name, sd in found.sds.items())
    use = found.model if job.formula else f"--model {job.model} {own}"
    click.echo(f"{found}\n\nTo fit it, keep the other flags and use: {use}")
    click.echo(f"The results are in {out}.", err=True)


def _numbers(flag: str, items: tuple[str, ...]) -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        if name in found:
            raise InputError(f"{flag} gives {name} twice.")
        try:
            found[name] = [float(number) for number in text.split(",")] if equals else []
        except ValueError:
            raise InputError(f"In {flag} {item}, numbers must follow the equals sign.") from None
    return found


def _targets(wanted: dict[str, list[float]], estimated: dict[str, float]) -> dict[str, float]:
    for name, values in wanted.items():
        if len(values) > 1:
            raise InputError(f"The target {name} is one number, written with a decimal point.")
        if not values and name not in estimated:
            raise InputError(unknown("measure", name, estimated))
    return {name: values[0] if values else estimated[name] for name, values in wanted.items()} or estimated


def _write(found: "Calibration", folder: Path) -> None:
    from inlapy.jobs.folder import write_csv, write_json

    model = found.model
    write_csv(found.table, folder / "search.csv")
    summary = {"met": found.met, "message": found.message, "null_dimension": found.prior.null_dimension}
    summary |= {name: getattr(found, name).to_dict() for name in ("sds", "targets", "achieved")}
    write_json(summary | {"formula": model if isinstance(model, str) else model.formula}, folder / "summary.json")
