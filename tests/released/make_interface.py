"""Record what programs may rely on: names, arguments, flags, the keys of model files, and the columns of results.

Run it once for each release, from that release's own folder:

    python tests/released/make_interface.py tests/released/interface_0.2.json
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import re
import sys
import tempfile
import warnings
from pathlib import Path

import click
import pandas as pd
from click.testing import CliRunner

import inlapy
from inlapy import calibration, models, mortality
from inlapy.cli import main
from inlapy.comparison import Comparison

FOLDER = Path(__file__).parent
MODULES = ("batch", "calibration", "datasets", "models", "mortality", "plots")
PACKAGES = ("inlapy", *(f"inlapy.{name}" for name in MODULES))


def public_paths(manual):
    """The names in `__all__`, the dotted paths of the reference, and what the manual's examples import."""
    paths = [f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]
    reference = (manual / "reference.md").read_text(encoding="utf-8")
    paths += re.findall(r"^#+ `(inlapy\S*)`$", reference, re.MULTILINE)
    paths += [f"inlapy.errors.{name}" for name in inlapy.__all__ if name.endswith(("Error", "Warning"))]
    for page in manual.glob("*.md"):
        for module, names in re.findall(r"^from (inlapy\S*) import (.+)", page.read_text("utf-8"), re.MULTILINE):
            paths += [f"{module}.{name.strip()}" for name in names.split(",")]
    return sorted(set(paths))


def arguments(function):
    """Name, kind and default of each. A required argument has the default None, and any other its repr."""
    return [
        [own.name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for own in inspect.signature(function).parameters.values()
        if own.name != "self"
    ]


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({name for name in (*dir(kind), *fields) if not name.startswith("_")})


def describe(path):
    """A function's arguments, or a class's members and the arguments of its methods."""
    # With a colon, a function is found even where a module has its name, as `models.gong` has.
    found = pkgutil.resolve_name(path.replace("inlapy.models.", "inlapy.models:"))
    if inspect.isfunction(found):
        return {"arguments": {"": arguments(found)}}
    if not inspect.isclass(found):
        return {}
    if issubclass(found, Exception):
        return {"bases": [base.__name__ for base in found.__mro__]}
    methods = {name: own for name in members(found) if inspect.isfunction(own := getattr(found, name, None))}
    # Users make only these themselves. Every other class comes out of a function.
    if found.__name__ in ("SmoothPrior", "Diagnostics", "Criteria"):
        methods["__init__"] = found.__init__
    return {"members": members(found), "arguments": {name: arguments(own) for name, own in methods.items()}}


def flags():
    """For each command, each flag or argument: whether it is required, takes a value and repeats, and its default."""
    context, found = click.Context(main), {}
    for name in main.list_commands(context):
        found[name] = {}
        for own in main.get_command(context, name).params:
            info = own.to_info_dict()
            default = info["default"] if isinstance(info["default"], str | int | float) else None
            facts = {key: info.get(key, False) for key in ("required", "is_flag", "multiple", "nargs")}
            found[name] |= dict.fromkeys(own.opts, facts | {"default": default or None})
    return found


def file_keys():
    """Of job files, which hold those of model files."""
    from inlapy.batch.job import BATCH_KEYS, KEYS

    return sorted({*KEYS, *BATCH_KEYS})


def small_table():
    table = inlapy.datasets.load("denmark_mortality")
    return table.query("sex == 'female' and 86 <= age < 90 and year >= 2007")


def columns(table):
    return [str(name) for name in (*table.index.names, *table.columns) if name is not None]


def python_outputs():
    """The index names and columns of each table, and the keys of each mapping."""
    saved = FOLDER / "format1_fits"
    fit, chains, spiked, smooth = (
        inlapy.load(saved / f"{name}.inlapy") for name in ("lee_carter", "mcmc_point_mass", "point_mass", "girosi_king")
    )
    few = {"draws": 50}
    comparison = Comparison(chains, chains)
    backtest = inlapy.backtest("deaths ~ age + year", small_table(), 1, exposure="exposure", method="laplace", **few)
    tables = {
        "effects": fit.effects["kappa"],
        "effects_table": fit.effects_table(),
        "hyperparameters": fit.hyperparameters,
        "hdi": fit.hdi(),
        "fitted": fit.fitted(),
        "forecast": fit.forecast(1, **few),
        "selection": spiked.selection,
        "structures": spiked.structures,
        "life_expectancy": mortality.life_expectancy(fit, closure="truncate", **few),
        "life_table": mortality.life_table(fit, closure="truncate", **few),
        "annuities": mortality.annuities(fit, 50, 0.02, closure="truncate", **few),
        "standardised_rates": mortality.standardised_rates(fit, **few),
        "exceedance": mortality.exceedance(fit, 100, **few),
        "classical_effects": mortality.classical_effects(fit, 50)["beta"],
        "Comparison.table": comparison.table,
        "Comparison.summary": comparison.summary,
        "targets": calibration.targets(smooth).to_frame().T,
        "read": inlapy.read(inlapy.datasets.path("denmark_testis_cancer")),
        **{f"Backtest.{name}": getattr(backtest, name) for name in ("cells", "fits", "scores", "by_horizon")},
    }
    sampled = inlapy.fit("deaths ~ age", small_table(), exposure="exposure", method="mcmc", ess=50, cores=1)
    fresh = inlapy.fit(models.lee_carter(error=False), small_table(), method="laplace")
    keys = {
        "details after laplace": fresh.diagnostics.details,
        "details after mcmc": sampled.diagnostics.details,
        "named": fresh.named,
    }
    return {name: columns(table) for name, table in tables.items()} | {name: sorted(own) for name, own in keys.items()}


def command_outputs():
    """The columns of each CSV file, and the keys of each JSON file, that the commands write."""
    line = "--formula|deaths ~ age + year|--exposure|exposure"
    commands = {
        "fit": "data.csv|--model|lee-carter|--option|error=false|--forecast|1|--method|laplace",
        "backtest": f"data.csv|{line}|--holdout|1|--method|laplace",
        "validate": f"data.csv|{line}|--ess|50",
        "calibrate": "data.csv|--target|f_age=0.1|--grid|sd_time=1|--grid|sd_age_time=1",
        "batch": "job.toml|--workers|1|--holdout|1",
    }
    job = 'data = "data.csv"\nby = ["sex"]\nexposure = "exposure"\nformula = "deaths ~ rw1(age)"\nforecast = 1\n'
    found = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        small_table().to_csv("data.csv", index=False)
        Path("job.toml").write_text(job, encoding="utf-8")
        for name, words in commands.items():
            result = CliRunner().invoke(main, [name, *words.split("|"), "--no-report", "--out", name])
            assert result.exit_code == 0, result.output
            found |= {path.as_posix(): names_in(path) for path in sorted(Path(name).glob("[!.]*.*"))}
        found["read"] = columns(pd.read_csv(io.StringIO(CliRunner().invoke(main, ["read", "data.csv"]).stdout)))
    return found


def names_in(path):
    if path.suffix == ".json":
        return sorted(json.loads(path.read_text(encoding="utf-8")))
    return columns(pd.read_csv(path)) if path.suffix == ".csv" else []


def outputs():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inlapy.InlapyWarning)
        return python_outputs() | {f"inlapy {name}": own for name, own in command_outputs().items()}


if __name__ == "__main__":
    names = {path: describe(path) for path in public_paths(Path("docs"))}
    interface = {"names": names, "flags": flags(), "file_keys": file_keys(), "outputs": outputs()}
    lines = re.sub(r"\n {4,}", "", json.dumps(interface, indent=1))
    with Path(sys.argv[1]).open("x", encoding="utf-8") as file:
        file.write(lines + "\n")
