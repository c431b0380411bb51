"""A regression for each age and population, smoothed through its expected log rates (Girosi and King, 2008)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError
from inlapy.families.family import read_family
from inlapy.formula.frame import Frame
from inlapy.formula.syntax import parse_expression
from inlapy.lgm.named import NamedModel
from inlapy.models import parts
from inlapy.models.catalogue import named_model

Strength = float | str | None
# The columns that the Gaussian form adds to its table.
WEIGHT, SECTION = "log_rate_weight", "cross_section"
# Each penalty's orders of difference and its sd. The past cannot say how smooth the future's age profile is, so
# sd_age is fixed, at the value of section 7.6.2. sd_time is that of the log trend, most of which the trend cancels.
PENALTIES: dict[str, dict[str, tuple[str, Strength]]] = {
    "default": {
        "sd_age": ("age=2", 0.2),
        "sd_time": ("time=2", "pc(20, 0.01)"),
        "sd_age_time": ("age=1, time=1", "pc(3, 0.01)"),
        "sd_group": ("group=1", "pc(3, 0.01)"),
        "sd_group_time": ("group=1, time=1", "pc(3, 0.01)"),
    },
    # The functional of section 7.6.1, and the first row of Table 7.1.
    "published": {
        "sd_age": ("age=2", 0.1),
        "sd_time": ("time=2", 0.8),
        "sd_age_time": ("age=1, time=2", 1.5),
        "sd_group": ("group=1", None),
        "sd_group_time": ("group=1, time=1", None),
    },
}


@named_model
def girosi_king(
    *,
    group: str | None = None,
    graph: str | None = None,
    covariates: str | Sequence[str] = (),
    trend: bool = True,
    log_trend: bool = True,
    origin: float = 1876,
    profile: bool | str = True,
    sd_age: Strength = "default",
    sd_time: Strength = "default",
    sd_age_time: Strength = "default",
    sd_group: Strength = "default",
    sd_group_time: Strength = "default",
    ahead: float = 30,
    priors: str = "default",
    family: str = "poisson",
    error: bool = False,
) -> NamedModel:
    """A regression on a trend and a log trend at each age, smoothed over age, time and populations.

    Its forecast intervals allow for no change of trend, and tend to be too narrow. error=True helps, but only in part.

    covariates: further columns, as a list or separated by commas. A forecast needs their future values.
    trend, log_trend, origin: the covariates year and log(year - origin).
    profile: the mean age profile that the penalties centre on: True estimates it, a column gives it, False has none.
    sd_*: a number fixes a penalty's sd, a prior such as "pc(1, 0.01)" integrates over it, and None drops the penalty.
    graph: how alike the populations in `group` are. Without one, all are equally alike.
    ahead: the penalties cover this many years beyond the table, however far the forecast goes.
    family: one for counts, or "gaussian" for log((deaths + 0.5) / exposure) with variance sd^2 / (deaths + 0.5).
    """
    options = dict(locals())
    if group is None and (given := [name for name in ("sd_group", "sd_group_time") if _is_set(options[name])]):
        raise InputError(f"{given[0]}= smooths over populations, so it needs group=, the column that names them.")
    if group is None and graph is not None:
        raise InputError("A graph links populations, so it needs group=, the column that names them.")
    options["covariates"] = _columns(covariates)
    terms = [_regressions(options)]
    if profile is True and sd_age is not None:
        terms.insert(0, parts.age_profile(sum=0))
    gaussian = isinstance(family, str) and not read_family(family)[0].counts
    model = parts.assemble("girosi-king", terms, options | {"family": "poisson" if gaussian else family})
    prepare = partial(_prepare, group=group, origin=origin if log_trend else -np.inf, gaussian=gaussian)
    return replace(_for_log_rates(model, family) if gaussian else model, options=options, prepare=prepare)


def _regressions(options: dict[str, Any]) -> str:
    written = ["year"] * parts.switch("trend", options["trend"])
    written += [f"log(year - {_number('origin', options['origin'])})"] * parts.switch("log_trend", options["log_trend"])
    written += [parts.column(name, "covariates") for name in options["covariates"]]
    written += ["name='beta'", "age=age", "time=year", f"ahead={_number('ahead', options['ahead'])}"]
    written += [f"{key}={parts.column(options[key], key)}" for key in ("group", "graph") if options[key] is not None]
    if not isinstance(options["profile"], bool):
        written.append(f"profile={parts.column(options['profile'], 'profile')}")
    return f"regressions({', '.join(written)},\n      smooth={_penalties(options)})"


def _is_set(strength: object) -> bool:
    return strength is not None and strength != "default"


def _number(option: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not np.isfinite(value):
        raise InputError(f"The option {option}= is a number, not {value!r}.")
    return f"{value:.12g}"


def _columns(covariates: object) -> list[str]:
    if isinstance(covariates, str):
        return [name.strip() for name in covariates.split(",")]
    if covariates is not None and not isinstance(covariates, list | tuple):
        raise InputError(f"covariates= takes names of columns, not {covariates!r}.")
    return list(covariates or ())


def _penalties(options: dict[str, object]) -> str:
    written = []
    for name, (orders, default) in PENALTIES[parts.choice("priors", options["priors"], parts.PRIORS)].items():
        # Real covariates are far rougher than a log trend, so a penalty over time would shrink their effects away.
        dropped = name == "sd_time" and options["covariates"] and options["priors"] == "default"
        strength = options[name] if options[name] != "default" else None if dropped else default
        if strength is None or ("group" in name and options["group"] is None):
            continue
        if not isinstance(strength, str):
            strength = f"fixed(sd={_number(name, strength)})"
        elif not parse_expression(strength).is_call("pc", "gamma", "fixed"):
            raise InputError(f"{name}= is a number, None, or a prior such as 'pc(1, 0.01)', not {strength!r}.")
        written.append(f"over({orders}, prior={strength})")
    return "\n        + ".join(written) or "None"


def _for_log_rates(model: NamedModel, family: str) -> NamedModel:
    call = read_family(family)[1]
    own = {"by": "age" if model.group is None else SECTION}
    own |= {key: node.source[node.start : node.end] for key, node in call.options.items()}
    return replace(
        model,
        formula=model.formula.replace("deaths", "log((deaths + 0.5) / exposure)", 1),
        family=f"{call.value}({', '.join(f'{key}={value}' for key, value in own.items())})",
        exposure=None,
        weights=WEIGHT,
    )


def _prepare(data: pd.DataFrame, group: str | None, origin: float, gaussian: bool) -> pd.DataFrame:
    table = parts.prepare(data, group)
    frame = Frame(table)
    years, deaths, exposure = (frame.numeric_column(name) for name in ("year", "deaths", "exposure"))
    if years.min() <= origin:
        raise DataError(f"The log trend needs years after its origin, {origin:g}. Set origin= below {years.min():g}.")
    if gaussian:
        frame.require(~(deaths < 0), "The counts 'deaths' must not be negative", deaths)
        frame.require(~(exposure < 0), "Column 'exposure' must not be negative", exposure)
        frame.require(~((deaths > 0) & (exposure == 0)), "A row with zero 'exposure' cannot have deaths", deaths)
        if "deaths_high" in table:
            frame.require(table["deaths_high"].isna().to_numpy(), "The Gaussian form cannot use suppressed counts")
        table["deaths"] = table["deaths"].where(exposure != 0)
        table[WEIGHT] = np.where(exposure > 0, deaths + 0.5, np.nan)
        if group is not None:
            table[SECTION] = table[group].astype(str) + " " + table["age"].map("{:g}".format)
    return table
