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
from inlapy.models.shocks import Shocks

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
# Gamma priors on precisions, which keep each sd away from zero: a short table that shows no change of trend does not
# rule one out. They centre on 0.014 for a year's step or a cell's error, and on 0.01 a year for a slope.
STEP_PRIOR = "gamma(1, 0.0002)"
SLOPE_PRIOR = "gamma(2, 0.0002)"
# Beside a cell error, the Gaussian form's sd stands for the counts' own noise, for which it is 1 at every age.
# Left vague, it and the error would explain the same variation. This holds it within about a fifth of 1.
COUNT_NOISE_PRIOR = "gamma(25, 25)"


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
    error: bool | None = None,
    departures: bool | None = None,
    shocks: Shocks = False,
) -> NamedModel:
    """A regression on a trend and a log trend at each age, smoothed over age, time and populations.

    log rate = alpha_x + Z_xt beta_x + kappa_t + omega_xt + epsilon. The book has only the first two terms, so its
    forecasts take the regressions' form as true. kappa is a walk that all ages and populations share. omega is each
    population's change of trend, which is smooth over age and fades over a decade. With a graph, populations share
    omega, and each has a walk kappa_own that is like its neighbours'.

    covariates: further columns, as a list or separated by commas. A forecast needs their future values.
    trend, log_trend, origin: the covariates year and log(year - origin).
    profile: the mean age profile that the penalties centre on: True estimates it, a column gives it, False has none.
    sd_*: a number fixes a penalty's sd, a prior such as "pc(1, 0.01)" integrates over it, and None drops the penalty.
    graph: how alike the populations in `group` are. Without one, all are equally alike.
    ahead: the penalties cover this many years beyond the table, however far the forecast goes.
    family: one for counts, or "gaussian" for log((deaths + 0.5) / exposure) with variance sd^2 / (deaths + 0.5).
    error, departures: whether to have epsilon, and kappa with omega. Both are on unless priors="published".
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
    switches = {name: _is_on(name, options) for name in ("error", "departures")}
    if switches["departures"]:
        terms += _departures(group, graph)
    gaussian = isinstance(family, str) and not read_family(family)[0].counts
    for_counts = options | switches | {"family": "poisson" if gaussian else family}
    model = parts.assemble("girosi-king", terms, for_counts, epsilon=parts.row_effect(group, prior=STEP_PRIOR))
    notes = [] if switches["departures"] else [_narrow_forecasts(switches)]
    prepare = partial(_prepare, group=group, origin=origin if log_trend else -np.inf, gaussian=gaussian, notes=notes)
    if gaussian:
        model = _for_log_rates(model, family, switches["error"])
    return replace(model, options=options | {"shocks": model.options["shocks"]}, prepare=prepare)


def _is_on(name: str, options: dict[str, Any]) -> bool:
    return options["priors"] != "published" if options[name] is None else parts.switch(name, options[name])


def _departures(group: str | None, graph: str | None) -> list[str]:
    walk = parts.term("rw1", "year", "kappa", scale=False, prior=STEP_PRIOR)
    slopes = partial(parts.term, "surface", "age, year", "omega", spacing=10, step=3, reach=30, memory=10)
    if group is None:
        return [walk, slopes(prior=SLOPE_PRIOR)]
    if graph is None:
        return [walk, slopes(by=parts.column(group), prior=SLOPE_PRIOR)]
    # A graph may hold regions without rows, which can have no copy of omega but can follow their neighbours.
    factors = f"icar({parts.column(group)}, graph={parts.column(graph, 'graph')}), rw1(year, scale=False)"
    return [walk, slopes(prior=SLOPE_PRIOR), parts.term("kron", factors, "kappa_own", prior=STEP_PRIOR)]


def _narrow_forecasts(switches: dict[str, bool]) -> str:
    remedy = " and ".join(f"{name}=True" for name, is_on in switches.items() if not is_on)
    return (
        "Forecast intervals take the regressions' form as true, and tend to be far too narrow. Before you publish "
        f"them, set {remedy}, or run a backtest."
    )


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


def _for_log_rates(model: NamedModel, family: str, error: bool) -> NamedModel:
    call = read_family(family)[1]
    own = {"prior": COUNT_NOISE_PRIOR} if error else {"by": "age" if model.group is None else SECTION}
    own |= {key: node.source[node.start : node.end] for key, node in call.options.items()}
    return replace(
        model,
        formula=model.formula.replace("deaths", "log((deaths + 0.5) / exposure)", 1),
        family=f"{call.value}({', '.join(f'{key}={value}' for key, value in own.items())})",
        exposure=None,
        weights=WEIGHT,
    )


def _prepare(data: pd.DataFrame, group: str | None, origin: float, gaussian: bool, notes: list[str]) -> pd.DataFrame:
    table = parts.prepare(data, group)
    table.attrs["notes"] = [*table.attrs["notes"], *notes]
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
