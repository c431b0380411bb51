"""The look that every figure shares. It is set on each, so that Matplotlib's global settings stay as they are."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from inlapy.errors import InputError, unknown
from inlapy.formula.dates import holds_dates, read_dates
from inlapy.formula.frame import Frame
from inlapy.latent.levels import Axis as Levels
from inlapy.latent.levels import label_text
from inlapy.plots.wording import has_periods, period_labels
from inlapy.posterior.timeline import Timeline
from inlapy.support.arrays import Floats

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, ORANGE, GREY, MISSING = COLOURS[0], COLOURS[1], "#555555", "#C8C8C8"
MOST_PANELS = 12
# The most intervals between ticks. Making and measuring ticks is most of the time that a figure takes.
INTERVALS_ALONE = 7
INTERVALS_IN_A_GRID = 5
_WIDE_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "Microsoft YaHei", "Malgun Gothic", "IPAGothic")


class Plot(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def panels(count: int, *, size: tuple[float, float] = (3.2, 2.5), share: str = "") -> tuple[Figure, list[Axes]]:
    """A grid with this many axes. `share` holds x, y or both."""
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows, scale = math.ceil(count / columns), {1: 1.6, 2: 1.2}.get(count, 1.0)
    figure = Plot(figsize=(scale * size[0] * columns, scale * size[1] * rows + 0.4), dpi=110)
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.05)
    axes: list[Axes] = []
    for place in range(count):
        shared = {f"share{axis}": axes[0] for axis in share if axes}
        axes.append(figure.add_subplot(rows, columns, place + 1, **shared))
        axes[-1].spines[["top", "right"]].set_visible(False)
        axes[-1].locator_params(nbins=INTERVALS_ALONE if count == 1 else INTERVALS_IN_A_GRID)
        # A common factor or offset would be written where the title is.
        axes[-1].ticklabel_format(axis="y", style="plain", useOffset=False)
    return figure, axes


def finish(figure: Figure, caption: str = "") -> Figure:
    """Set the type, and show every text as it was written: a dollar sign starts no mathematics."""
    for axes in figure.axes:
        axes.tick_params(labelsize=8, length=3, color=GREY)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(9)
            axis.get_offset_text().set_fontsize(8)
    if caption:
        figure.supxlabel(textwrap.fill(caption, int(15 * figure.get_figwidth())), fontsize=8, color=GREY)
    for text in figure.findobj(Text):
        # The axes' own numbers follow the user's settings, which may call for mathematics.
        if "$" in text.get_text() and "\\mathdefault" not in text.get_text():
            text.set_parse_math(False)
            text.set_usetex(False)
        if max(text.get_text(), default="") >= "\u2e80":
            installed = {font.name for font in font_manager.fontManager.ttflist}
            text.set_fontfamily([*text.get_fontfamily(), *(name for name in _WIDE_FONTS if name in installed)])
    return figure


def title(axes: Axes, *lines: str) -> None:
    axes.set_title("\n".join(short(line, 42) for line in lines), loc="left", fontsize=10, y=1)


def density_axes(axes: Axes, top: float | None = None) -> None:
    """The height of a density has no unit worth reading."""
    axes.set(ylim=(0, top), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=4)


def short(label: object, most: int = 28) -> str:
    """Cut in the middle, since long labels often differ only at one end."""
    text = " ".join(label_text(label).split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"


def key(figure: Figure, entries: Iterable[tuple[str, str]], heading: str | None = None) -> None:
    """One legend for the figure, from labels and colours."""
    labels, colours = zip(*entries, strict=True)
    handles = [Line2D([], [], color=colour, linewidth=2) for colour in colours]
    legend = figure.legend(
        handles, ["-"] * len(labels), loc="outside right upper", frameon=False, fontsize=8, title=heading
    )
    legend.get_title().set_fontsize(8)
    # Some releases of Matplotlib drop a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(short(label))


def band(axes: Axes, x: Any, table: pd.DataFrame, colour: str, prefix: str = "", **line: Any) -> None:
    """The median and the 95% interval."""
    low, median, high = (table[prefix + name].to_numpy(dtype=float) for name in ("q025", "q50", "q975"))
    if len(median) == 1:
        axes.vlines(x, low, high, color=colour, linewidth=1.2)
        line["marker"] = "o"
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, median, color=colour, linewidth=1.3, markersize=3, **line)


def along(column: pd.Series) -> pd.Series:
    """A column as an axis takes it: dates in any spelling become timestamps."""
    return pd.Series(read_dates(column), column.index, name=column.name) if holds_dates(column) else column


def whole_ticks(axis: Axis) -> None:
    """Whole numbers, or on an axis that has been given dates, a few of those."""
    if isinstance(axis.get_major_locator(), AutoDateLocator):
        axis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        axis.set_major_formatter(ConciseDateFormatter(locator))
        return
    axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.10g}"))


def time_ticks(axes: Axes, rows: pd.DataFrame, time: str = "year", centred: bool = False) -> None:
    """Periods longer than a year are named in full, the last always. `centred` is for cells that span their period."""
    if not has_periods(rows, time):
        axes.set_xlabel(short(time))
        whole_ticks(axes.xaxis)
        return
    periods = rows.drop_duplicates(time).sort_values(time)
    room = 4 if len(axes.figure.axes) > 2 else 5
    shown = periods.iloc[:: -math.ceil(len(periods) / room)].iloc[::-1]
    axes.set_xticks(shown[time] + centred * shown[f"{time}_width"] / 2, period_labels(shown, time))
    axes.set_xlabel("period")


def log_scale(axes: Axes) -> None:
    """With plain numbers, and enough of them however short the range. Call it after drawing."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 6 * low:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}" if value >= 1e3 else f"{value:.4g}"))
    axes.yaxis.set_minor_locator(NullLocator())


def name_ticks(axis: Axis, labels: Sequence[object], offset: float = 0.0, most: int = 25) -> None:
    """Labels at 0, 1, ..., thinned to fit."""
    places = np.arange(0, len(labels), math.ceil(len(labels) / most))
    turned: dict[str, Any] = {"rotation": 90} if axis.axis_name == "x" else {}  # type: ignore[attr-defined]
    axis.set_ticks(places + offset, [short(labels[place]) for place in places.tolist()], **turned)


def heat_map(axes: Axes, x: pd.Series, y: pd.Series, values: Floats, limit: float) -> QuadMesh:
    """Numbers are lower bounds of cells, which may be uneven. A cell without a value is grey."""
    (columns, x_edges), (rows, y_edges) = _cells(axes.xaxis, x), _cells(axes.yaxis, y)
    grid = np.full((len(y_edges) - 1, len(x_edges) - 1), np.nan)
    grid[rows, columns] = values
    colours = colormaps["RdBu_r"].with_extremes(bad=MISSING)
    return axes.pcolormesh(x_edges, y_edges, grid, cmap=colours, vmin=-limit, vmax=limit, rasterized=True)


def _cells(axis: Axis, labels: pd.Series) -> tuple[np.ndarray, Floats]:
    axis.set_label_text(short(labels.name))
    if holds_dates(labels):
        timeline = Timeline(Frame(labels.to_frame("date")), "date")
        assert timeline.calendar is not None
        starts = timeline.axis.values
        edges = timeline.calendar.dates(np.append(starts, starts[-1] + (timeline.axis.step or 1)))
        axis.axis_date()
        whole_ticks(axis)
        return np.searchsorted(starts, timeline.fitted), date2num(edges)
    if labels.dtype.kind not in "iuf":
        codes, names = pd.factorize(labels)
        name_ticks(axis, list(names), 0.5, 15)
        return codes, np.arange(len(names) + 1.0)
    values = labels.to_numpy(dtype=float)
    starts = Levels.of(values, str(labels.name)).values
    whole_ticks(axis)
    last = starts[-1] - starts[-2] if len(starts) > 1 else 1.0
    return np.searchsorted(starts, values), np.append(starts, starts[-1] + last)


def choose(names: Sequence[str], wanted: Any, kind: str, most: int = MOST_PANELS) -> tuple[list[int], str]:
    """The places of the wanted names, or else of the first few with a sentence that says so."""
    if wanted is None:
        cut = f" The first {most} of {len(names)} {kind}s are shown." if len(names) > most else ""
        return list(range(min(most, len(names)))), cut
    items = [wanted] if isinstance(wanted, tuple) or np.ndim(wanted) == 0 else list(wanted)
    texts = [", ".join(map(label_text, item)) if isinstance(item, tuple) else label_text(item) for item in items]
    if isinstance(wanted, tuple) and texts[0] not in names:
        texts = [label_text(item) for item in wanted]
    if not texts:
        raise InputError(f"Choose at least one {kind}.")
    for text in texts:
        if text not in names:
            raise InputError(unknown(kind, text, names))
    return [names.index(text) for text in texts], ""
