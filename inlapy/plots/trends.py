"""Tables from `inlapy.mortality` over the years."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from inlapy.errors import DataError, InputError
from inlapy.latent.levels import label_text
from inlapy.mortality.populations import number_populations, population_names
from inlapy.plots import canvas
from inlapy.plots.wording import NEUTRAL, has_periods
from inlapy.support.tables import as_pandas

# Up to this many populations share a panel.
MOST_TOGETHER = 4


def life_expectancy(table: pd.DataFrame, *, ages: Any = None, populations: Any = None) -> Figure:
    """The table from `inlapy.mortality.life_expectancy`, with a panel for each age.

    More than four populations get a panel each, at the first age unless `ages` chooses.
    """
    table = as_pandas(table)
    _check(table, "life_expectancy", "age")
    kind = "cohort life expectancy" if "cohort" in table.columns else "life expectancy"
    present = sorted(table["age"].unique().tolist())
    many = populations is None and len(_populations(table)[1]) > MOST_TOGETHER
    places, cut = canvas.choose([label_text(age) for age in present], ages, "age", 1 if many else 6)
    parts = {f"at age {present[place]:g}": table["age"] == present[place] for place in places}
    limit = f" up to age {table['up_to_age'].iloc[0]:g}" if "up_to_age" in table.columns else ""
    return _trends(table, parts, populations, f"{kind}{limit}, years", "" if many else cut)


def standardised_rates(table: pd.DataFrame, *, populations: Any = None) -> Figure:
    """The table from `inlapy.mortality.standardised_rates`."""
    table = as_pandas(table)
    _check(table, "standardised_rates", "standard", "ages", "per")
    parts = {
        f"{name}, ages {own['ages'].iloc[0]}": table["standard"] == name for name, own in table.groupby("standard")
    }
    return _trends(table, parts, populations, f"standardised rate per {table['per'].iloc[0]:,.10g}", "")


def totals(table: pd.DataFrame, *, populations: Any = None, events: str = NEUTRAL) -> Figure:
    """The table from `inlapy.mortality.totals` by year, over the observed totals. `events` says what is counted."""
    table = as_pandas(table)
    _check(table, "totals", "cells_filled")
    unit = "in each period" if has_periods(table) else "a year"
    return _trends(table, {"all ages of the table": table["q50"].notna()}, populations, f"{events} {unit}", "")


def _check(table: pd.DataFrame, maker: str, *columns: str) -> None:
    advice = f"Give the table from inlapy.mortality.{maker}"
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError(f"{advice}, with at least one row.")
    for name in ("year", *columns, "forecast", "q025", "q50", "q975"):
        if name not in table.columns:
            raise DataError(f"The table has no column {name!r}. {advice}.")


def _populations(table: pd.DataFrame) -> tuple[Any, list[str]]:
    """Their columns come before the year."""
    codes, labels = number_populations(table, list(table.columns[: table.columns.get_loc("year")]))
    return codes, population_names(labels)


def _trends(table: pd.DataFrame, parts: dict[str, pd.Series], populations: Any, label: str, note: str) -> Figure:
    codes, names = _populations(table)
    shown, cut = canvas.choose(names, populations, "population")
    together = len(shown) <= MOST_TOGETHER
    sets = [shown] if together else [[population] for population in shown]
    figure, panels = canvas.panels(len(parts) * len(sets), share="xy" if len(parts) == 1 else "x")
    remaining = iter(panels)
    for heading, rows in parts.items():
        for members in sets:
            axes = next(remaining)
            for colour, population in zip(canvas.COLOURS, members, strict=False):
                _line(axes, table[rows & (codes == population)].sort_values("year"), colour)
            name = names[members[0]] if len(members) == 1 else ""
            canvas.title(axes, ", ".join(filter(None, (name, heading if together or len(parts) > 1 else ""))))
            canvas.time_ticks(axes, table)
    only = "" if together or len(parts) > 1 else next(iter(parts))
    figure.supylabel(f"{label} ({only})" if only else label, fontsize=9)
    if together and len(shown) > 1:
        canvas.key(figure, zip((names[population] for population in shown), canvas.COLOURS, strict=False))
    dashed = " Dashed lines rest on forecasts." if table["forecast"].any() else ""
    return canvas.finish(figure, f"Medians and 95% intervals.{dashed}{cut}{note}")


def _line(axes: Axes, rows: pd.DataFrame, colour: str) -> None:
    fitted = int((~rows["forecast"].astype(bool)).sum())
    for part, style in ((rows.iloc[:fitted], "-"), (rows.iloc[max(fitted - 1, 0) :], "--")):
        if len(part) and (style == "-" or fitted < len(rows)):
            canvas.band(axes, part["year"].to_numpy(), part, colour, linestyle=style)
    if "cells_filled" in rows.columns:
        whole = rows[rows["cells_filled"] == 0]
        axes.plot(whole["year"], whole["q50"], "o", color=colour, markersize=3.2, markerfacecolor="white", mew=0.8)
        axes.yaxis.set_major_formatter("{x:,.10g}")
