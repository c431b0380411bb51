"""The effects of a fit, each drawn in the way that suits its index."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from inlapy.latent.levels import label_text
from inlapy.mortality.classical import classical_effects, reports_classical
from inlapy.mortality.populations import number_populations, population_names
from inlapy.plots import canvas
from inlapy.plots.wording import has_periods
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.internals import Shape

Panel = tuple[str, Callable[[Axes], None]]
MOST_LABELS, MOST_SURFACES = 25, 4


def effects(fit: Fit, terms: str | Sequence[str] | None = None) -> Figure:
    """Each term's median and 95% interval, or a heat map of its mean where it has two indices.

    By default the row effect is left out, and fixed effects and trend coefficients share one panel.
    """
    shapes = internals(fit).shapes()
    names, is_classical = list(shapes), reports_classical(fit)
    tables = classical_effects(fit) if is_classical else fit.effects
    if terms is None:
        names = [name for name in names if not shapes[name].is_row_effect]
    else:
        names = [names[place] for place in canvas.choose(names, terms, "term")[0]]
    drawn = [
        panel
        for name in names
        if not shapes[name].is_coefficient
        for panel in _panels(name, tables[name], shapes[name])
    ]
    if coefficients := {name: tables[name] for name in names if shapes[name].is_coefficient}:
        drawn.append(("Coefficients", partial(_coefficients, tables=coefficients)))
    figure, axes = canvas.panels(len(drawn))
    for own, (heading, draw) in zip(axes, drawn, strict=True):
        canvas.title(own, heading)
        draw(own)
        if own.lines and own.get_xlabel() == "year" and has_periods(fit.data):
            canvas.time_ticks(own, fit.data)
    scale = " Each beta sums to 1." if is_classical else ""
    return canvas.finish(figure, f"Lines, points and bands are posterior medians and 95% intervals.{scale}")


def _panels(name: str, table: pd.DataFrame, shape: Shape) -> Iterator[Panel]:
    levels = table.index.to_frame(index=False)
    own = [column for column in levels.columns if column != shape.by]
    if len(own) < 2:
        yield name, partial(_curves if _is_curve(levels.iloc[:, -1], shape) else _intervals, table=table)
        return
    # Time runs across, as in a Lexis diagram.
    largest = sorted(own, key=lambda column: -levels[column].nunique())[:2]
    across, up = sorted(largest, key=lambda column: (column != "year", column == "age"))
    codes, copies = number_populations(levels, [column for column in levels.columns if column not in largest])
    limit = float(table["mean"].abs().max()) or 1.0
    for copy, label in enumerate(population_names(copies)[:MOST_SURFACES]):
        rows = codes == copy
        count = f" ({copy + 1} of {len(copies)})" if len(copies) > MOST_SURFACES else ""
        draw = partial(_surface, x=levels[across][rows], y=levels[up][rows], mean=table["mean"][rows], limit=limit)
        yield f"{name}: {label}{count}" if label else name, draw


def _is_curve(levels: pd.Series, shape: Shape) -> bool:
    """Numbered regions have no order, so no line joins them."""
    return levels.dtype.kind in "iufM" and (shape.is_series or levels.name in ("age", "year", "cohort", "year - age"))


def _curves(axes: Axes, table: pd.DataFrame) -> None:
    levels = table.index.to_frame(index=False)
    codes, copies = number_populations(levels, list(levels.columns[:-1]))
    few = len(copies) <= len(canvas.COLOURS)
    for copy in range(len(copies)):
        x, own = levels.iloc[:, -1][codes == copy].to_numpy(), table[codes == copy]
        if few:
            canvas.band(axes, x, own, canvas.COLOURS[copy])
        else:
            axes.plot(x, own["q50"].to_numpy(), color=canvas.BLUE, linewidth=0.7, alpha=0.5)
    if not few:
        canvas.title(axes, f"{axes.get_title('left')}: {len(copies)} medians")
    elif len(copies) > 1:
        legend = axes.legend(axes.lines, ["-"] * len(copies), frameon=False, fontsize=8)
        for text, label in zip(legend.get_texts(), population_names(copies), strict=True):
            text.set_text(canvas.short(label))
    axes.set_xlabel(canvas.short(levels.columns[-1]))
    canvas.whole_ticks(axes.xaxis)


def _intervals(axes: Axes, table: pd.DataFrame) -> None:
    """Levels by name where the names fit, and otherwise in order of size."""
    if len(table) > MOST_LABELS:
        ranked, ranks = table.sort_values("q50"), np.arange(1, len(table) + 1)
        axes.vlines(ranks, ranked["q025"], ranked["q975"], color=canvas.BLUE, alpha=0.35, linewidth=0.8)
        axes.plot(ranks, ranked["q50"].to_numpy(), ".", color=canvas.BLUE, markersize=3)
        axes.axhline(0, color=canvas.GREY, linewidth=0.5)
        axes.set_xlabel(canvas.short(", ".join(map(str, table.index.names))) + ", ranked")
        return
    places = np.arange(len(table))
    axes.hlines(places, table["q025"], table["q975"], color=canvas.BLUE, linewidth=1.2)
    axes.plot(table["q50"].to_numpy(), places, "o", color=canvas.BLUE, markersize=3.5)
    axes.axvline(0, color=canvas.GREY, linewidth=0.5)
    canvas.name_ticks(axes.yaxis, population_names(table.index.to_frame(index=False)), most=MOST_LABELS)
    axes.set_ylim(len(table) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=4)


def _coefficients(axes: Axes, tables: dict[str, pd.DataFrame]) -> None:
    def label(name: str, level: object) -> str:
        return " ".join([name, *map(label_text, level if isinstance(level, tuple) else (level,))]).strip()

    table = pd.concat([own.set_axis([label(name, level) for level in own.index]) for name, own in tables.items()])
    _intervals(axes, table.rename_axis("coefficient"))
    if len(table) <= 8:
        # Their scales differ so much that an interval may be narrower than its point.
        for place, (low, median, high) in enumerate(table[["q025", "q50", "q975"]].to_numpy()):
            text, where = f"{median:.3g} ({low:.3g}, {high:.3g})", ("axes fraction", "data")
            axes.annotate(text, (0.5, place), (0, 5), where, "offset points", ha="center", fontsize=7)


def _surface(axes: Axes, x: pd.Series, y: pd.Series, mean: pd.Series, limit: float) -> None:
    axes.figure.colorbar(canvas.heat_map(axes, x, y, mean.to_numpy(), limit), ax=axes, label="mean")
