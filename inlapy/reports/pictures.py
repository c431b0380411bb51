"""The plots of a report, as images inside its page."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from inlapy import plots
from inlapy.errors import InputError
from inlapy.mortality.populations import population_columns
from inlapy.posterior.fit import Fit

# Dots an inch: drawn at the first and shown at the second, so that the small type stays sharp.
DRAWN, SHOWN = 140, 96


@dataclass(frozen=True)
class Picture:
    """`png` is in base 64. If it is empty, `problem` says why."""

    description: str
    png: str = ""
    width: int = 0
    height: int = 0
    problem: str = ""


def draw_pictures(
    fit: Fit, tables: Mapping[str, pd.DataFrame], time: str, geojson: Path | None, events: str
) -> dict[str, Picture]:
    """Those that apply to this fit, by name."""
    forecast = tables.get("forecast")
    wanted: dict[str, tuple[str, Callable[[], Figure]]] = {
        "forecast": ("observed and fitted rates", lambda: plots.forecast(fit, forecast, time=time, events=events)),
        "effects": ("effects", lambda: plots.effects(fit)),
        "residuals": ("residuals", lambda: plots.residuals(fit, time=time)),
        "priors": ("priors and posteriors", lambda: plots.priors(fit)),
    }
    if "life_expectancy" in tables:
        wanted["life_expectancy"] = "life expectancy", lambda: plots.life_expectancy(tables["life_expectancy"])
    if "standardised_rates" in tables:
        wanted["standardised"] = "standardised rates", lambda: plots.standardised_rates(tables["standardised_rates"])
    if _has_projected_totals(tables):
        wanted["totals"] = f"number of {events}", lambda: plots.totals(tables["totals"], events=events)
    if geojson is not None:
        wanted["map"] = "regions", lambda: _map(fit, tables, time, geojson)
    if geojson is not None and "exceedance" in tables:
        wanted["exceedance"] = "regions' comparison", lambda: _comparison(fit, tables["exceedance"], time, geojson)
    if fit.diagnostics.method == "mcmc":
        wanted["traces"] = "chains", lambda: plots.traces(fit)
    return {name: _picture(description, draw) for name, (description, draw) in wanted.items()}


def _has_projected_totals(tables: Mapping[str, pd.DataFrame]) -> bool:
    """Past totals alone are known without a model, and are not worth the time of a plot."""
    return "totals" in tables and bool(tables["totals"]["forecast"].any())


def _map(fit: Fit, tables: Mapping[str, pd.DataFrame], time: str, geojson: Path) -> Figure:
    """The regions' median standardised rates, or else their fitted rates."""
    region = _region(fit, time)
    if (rates := tables.get("standardised_rates")) is not None:
        label = f"standardised rate per {rates['per'].iloc[0]:,.10g}"
        return plots.choropleth(rates, geojson, "q50", region=region, label=label)
    return plots.choropleth(fit.fitted(), geojson, "rate_q50", region=region, label="fitted rate")


def _comparison(fit: Fit, exceedance: pd.DataFrame, time: str, geojson: Path) -> Figure:
    label = "probability that the standardised rate\nis above that of all regions together"
    return plots.choropleth(exceedance, geojson, "probability", region=_region(fit, time), label=label)


def _region(fit: Fit, time: str) -> str:
    if group := (fit.named or {}).get("group"):
        return group
    regions = population_columns(fit, [name for name in (time, "age") if name in fit.data.columns])
    if not regions:
        raise InputError("A map needs a fit of several regions.")
    return regions[0]


def _picture(description: str, draw: Callable[[], Figure]) -> Picture:
    """A plot that cannot be drawn must not cost its fit, so the page gives the reason in its place."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure = draw()
            figure.set_dpi(DRAWN)
            canvas = FigureCanvasAgg(figure)
            _spare_measurements(figure)
            canvas.draw()
    except Exception as error:
        return Picture(description, problem=str(error) or type(error).__name__)
    # A palette makes the file a third of the size, and quicker to compress.
    image = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
    file = io.BytesIO()
    image = image.quantize(256, Image.Quantize.FASTOCTREE)
    _whiten_background(image)
    image.save(file, "png")
    width, height = (round(inches * SHOWN) for inches in figure.get_size_inches())
    return Picture(description, base64.b64encode(file.getvalue()).decode(), width, height)


def _spare_measurements(figure: Figure) -> None:
    """Most of Matplotlib's time goes on measuring tick labels, which it does again for each part that might move."""
    for axes in figure.axes:
        axes.spines[:].set_in_layout(False)
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.label.get_text():
                axis.set_label_coords(0, 0)


def _whiten_background(image: Image.Image) -> None:
    """The palette averages the background with the palest colours, which would print as a grey box."""
    palette = image.getpalette() or []
    start = 3 * image.crop((0, 0, 1, 1)).tobytes()[0]
    palette[start : start + 3] = [255, 255, 255]
    image.putpalette(palette)
