"""A value for each region, on a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path

from inlapy.errors import DataError, InputError, listing, unknown
from inlapy.io.graphs.outlines import Outline, read_outlines
from inlapy.latent.levels import label_text
from inlapy.plots import canvas
from inlapy.plots.outlines import match_regions
from inlapy.plots.wording import period_labels
from inlapy.support.arrays import Floats
from inlapy.support.tables import as_pandas

VALUES = ("probability", "mean", "rate_mean")


def choropleth(
    table: pd.DataFrame | pd.Series,
    geojson: Any,
    value: str | None = None,
    *,
    region: str | None = None,
    key: str | None = None,
    year: float | None = None,
    label: str | None = None,
    centre: float | None = None,
) -> Figure:
    """Colour each region by the column `value`: by default `probability`, `mean` or `rate_mean`.

    geojson: a file, a parsed FeatureCollection or a GeoDataFrame. An outline that the table lacks is grey.
    region: the column or index that names the regions; by default `region`, or else the first.
    key: the property of the features that holds those names; by default the one that holds them all.
    year: by default the last fitted one. Of several ages the first is drawn.
    centre: the value to draw in white, between blue and red.
    """
    table = _as_table(table)
    region = region or ("region" if "region" in table.columns else table.columns[0])
    value = value or next((name for name in VALUES if name in table.columns), table.columns[-1])
    for name in (region, value):
        if name not in table.columns:
            raise InputError(unknown("column", name, table.columns))
    if table[value].dtype.kind not in "iufb":
        raise DataError(f"The column {value!r} must hold numbers to be mapped.")
    rows, heading = _one_row_each(table, region, year)
    outlines = read_outlines(geojson)
    places = match_regions(outlines, rows[region].tolist(), key)
    values = np.ma.masked_invalid(np.append(rows[value].to_numpy(dtype=float, na_value=np.nan), np.nan)[places])
    if not values.count():
        raise DataError(f"The column {value!r} has no finite value to map.")
    figure, (axes,) = canvas.panels(1, size=(3.6, 2.9))
    shapes = _fill(axes, outlines, values, *_colours(values.compressed(), value, centre))
    canvas.title(axes, heading)
    figure.colorbar(shapes, ax=axes, label=label or str(value), shrink=0.7)
    return canvas.finish(figure, "Grey regions have no value." if values.count() < len(values) else "")


def _fill(
    axes: Axes, outlines: Sequence[Outline], values: Floats, colours: Colormap, norm: Normalize
) -> PathCollection:
    paths, aspect = _paths(outlines)
    shapes = PathCollection(paths, array=values, cmap=colours, norm=norm, edgecolor=canvas.GREY, linewidth=0.3)
    shapes.set_transform(axes.transData)
    axes.add_collection(shapes, autolim=False)
    axes.update_datalim(np.vstack([path.vertices for path in paths]))
    axes.margins(0.01)
    axes.set_aspect(aspect)
    axes.set_axis_off()
    return shapes


def _as_table(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    table = as_pandas(table)
    if isinstance(table, pd.Series):
        return table.to_frame(table.name or "value").reset_index()
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError("A map needs a table with a row for each region.")
    labelled = any(table.index.names) or table.index.dtype.kind == "O"
    return table.reset_index(drop=not labelled or any(name in table.columns for name in table.index.names))


def _one_row_each(table: pd.DataFrame, region: str, year: float | None) -> tuple[pd.DataFrame, str]:
    chosen = []
    if year is not None and ("year" not in table.columns or not (table["year"] == year).any()):
        raise InputError(f"The table has no row for the year {year}.")
    if "year" in table.columns:
        fitted = table[~table["forecast"].astype(bool)] if "forecast" in table.columns else table
        year = (fitted if len(fitted) else table)["year"].max() if year is None else year
        table = table[table["year"] == year]
        chosen += period_labels(table.head(1))
    if "age" in table.columns:
        table = table[table["age"] == table["age"].min()]
        chosen.append(f"age {label_text(table['age'].iloc[0])}")
    repeated = table[table[region].duplicated(keep=False)]
    if len(repeated):
        first = repeated[repeated[region] == repeated[region].iloc[0]]
        telling = [name for name in first.columns if first[name].dtype.kind != "f" and first[name].nunique() > 1]
        hint = f" Keep one value of {listing(telling)}, or name the regions' column with region=." if telling else ""
        raise DataError(f"A map needs one row for each {region}, and {first[region].iloc[0]} has {len(first)}.{hint}")
    return table, ", ".join(chosen)


def _colours(values: Floats, name: str, centre: float | None) -> tuple[Colormap, Normalize]:
    diverging = colormaps["RdBu_r"].with_extremes(bad=canvas.MISSING)
    if centre is None and name == "probability":
        return diverging, Normalize(0, 1)
    if centre is None and not values.min() < 0 < values.max():
        return colormaps["viridis"].with_extremes(bad=canvas.MISSING), Normalize(values.min(), values.max())
    reach = np.abs(values - (centre or 0.0)).max() or 1.0
    return diverging, Normalize((centre or 0.0) - reach, (centre or 0.0) + reach)


def _paths(outlines: Sequence[Outline]) -> tuple[list[Path], float]:
    """Also the aspect. Degrees are drawn true to scale at the middle latitude, and other coordinates as they are."""
    paths = [
        Path.make_compound_path(*(Path(np.vstack([ring, ring[:1]]), closed=True) for ring in outline.rings))
        for outline in outlines
    ]
    x, y = np.vstack([path.vertices for path in paths]).T
    if np.abs(x).max() > 360 or np.abs(y).max() > 90:
        return paths, 1.0
    # A country that straddles the date line is drawn in one piece.
    if np.ptp(x) > 300 and np.ptp(x % 360) < 200:
        for vertices in (np.asarray(path.vertices) for path in paths):
            vertices[:, 0] %= 360
    return paths, 1 / np.cos(np.radians(min(abs(y.min() + y.max()) / 2, 80)))
