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


def draw_pictures(fit: Fit, tables: Mapping[str, pd.DataFrame], time: str, geojson: Path | None) -> dict[str, Picture]:
    """Those that apply to this fit, by name."""
    wanted: dict[str, tuple[str, Callable[[], Figure]]] = {
        "forecast": ("observed and fitted rates", lambda: plots.forecast(fit, tables.get("forecast"), time=time)),
        "effects": ("effects", lambda: plots.effects(fit)),
        "residuals": ("residuals", lambda: plots.residuals(fit, time=time)),
        "priors": ("priors and posteriors", lambda: plots.priors(fit)),
    }
    if "life_expectancy" in tables:
        wanted["life_expectancy"] = "life expectancy", lambda: plots.life_expectancy(tables["life_expectancy"])
    if "standardised_rates" in tables:
        wanted["standardised"] = "standardised rates", lambda: plots.standardised_rates(tables["standardised_rates"])
    if geojson is not None:
        wanted["map"] = "regions", lambda: _map(fit, tables, time, geojson)
    if fit.diagnostics.method == "mcmc":
        wanted["traces"] = "chains", lambda: plots.traces(fit)
    return {name: _picture(description, draw) for name, (description, draw) in wanted.items()}


def _map(fit: Fit, tables: Mapping[str, pd.DataFrame], time: str, geojson: Path) -> Figure:
    """The first that there is of the regions' exceedance probabilities, standardised rates and fitted rates."""
    regions = [group] if (group := (fit.named or {}).get("group")) else None
    regions = regions or population_columns(fit, [name for name in (time, "age") if name in fit.data.columns])
    if not regions:
        raise InputError("A map needs a fit of several regions.")
    if "exceedance" in tables:
        label = "probability that the standardised rate\nis above that of all regions together"
        return plots.choropleth(tables["exceedance"], geojson, "probability", region=regions[0], label=label)
    if (rates := tables.get("standardised_rates")) is not None:
        standard = rates["standard"].iloc[0]
        label = f"rate per {rates['per'].iloc[0]:,.10g}, standard {standard}"
        return plots.choropleth(rates[rates["standard"] == standard], geojson, "mean", region=regions[0], label=label)
    return plots.choropleth(fit.fitted(), geojson, "rate_mean", region=regions[0], label="fitted rate")


def _picture(description: str, draw: Callable[[], Figure]) -> Picture:
    """A plot that cannot be drawn must not cost its fit, so the page gives the reason in its place."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure = draw()
            figure.set_dpi(DRAWN)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
    except Exception as error:
        return Picture(description, problem=str(error) or type(error).__name__)
    # A palette makes the file a third of the size, and quicker to compress.
    image = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
    file = io.BytesIO()
    image.quantize(256, Image.Quantize.FASTOCTREE).save(file, "png")
    width, height = (round(inches * SHOWN) for inches in figure.get_size_inches())
    return Picture(description, base64.b64encode(file.getvalue()).decode(), width, height)
