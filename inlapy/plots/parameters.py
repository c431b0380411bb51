"""Priors against posteriors, and the paths of the chains."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from inlapy.errors import InputError
from inlapy.hyperpriors import HyperPrior
from inlapy.mortality.populations import population_names
from inlapy.plots import canvas
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.marginal import Marginal
from inlapy.support.arrays import Floats

MOST_POINTS = 1000


def priors(fit: Fit) -> Figure:
    """The posterior density of each hyperparameter, and its prior dashed. Populations share a panel.

    A fit that has no hyperparameter shows its fixed effects. Point masses get a panel of their probabilities.
    """
    shapes = internals(fit).shapes()
    together: dict[tuple[str, str], list[tuple[Marginal, HyperPrior]]] = {}
    for (term, group, parameter), prior in internals(fit).hyperpriors().items():
        together.setdefault((term, parameter), []).append((fit.marginal(term, parameter=parameter, group=group), prior))
    if not together:
        return _fixed_effects(fit, {name: shape.normal for name, shape in shapes.items() if shape.normal})
    figure, panels = _with_inclusion(fit, len(together))
    for axes, ((term, parameter), pairs) in zip(panels, together.items(), strict=True):
        points = _posteriors(axes, [marginal for marginal, _ in pairs], pairs[0][1])
        prior = pairs[0][1]
        _prior(axes, points, _prior_density(prior, points), prior.text + " on the precision" * prior.is_on_precision)
        canvas.title(axes, f"{term} {parameter}" + (f", {len(pairs)} groups" if len(pairs) > 1 else ""))
    return canvas.finish(figure, "Posterior densities, and their priors dashed, on the same scale.")


def _with_inclusion(fit: Fit, count: int) -> tuple[Figure, list[Axes]]:
    """This many empty panels, and after them any probabilities of being non-zero."""
    selection = fit.selection
    figure, panels = canvas.panels(count + (selection is not None), size=(3.0, 2.1))
    if selection is not None:
        axes, places = panels.pop(), np.arange(len(selection))
        axes.barh(places, selection["probability"], 0.7, color=canvas.BLUE, alpha=0.5)
        axes.vlines(internals(fit).prior_inclusion(), places - 0.5, places + 0.5, canvas.ORANGE, "--", linewidth=1.3)
        labels = [" ".join(filter(None, row)) for row in selection[["term", "level", "coefficient"]].to_numpy()]
        canvas.name_ticks(axes.yaxis, labels, most=12)
        axes.set(xlim=(0, 1), ylim=(len(places) - 0.5, -0.5))
        canvas.title(axes, "P(non-zero)")
    return figure, panels


def _posteriors(axes: Axes, marginals: Sequence[Marginal], prior: HyperPrior | None = None) -> Floats:
    """Returns points that span the panel."""
    ends = np.array([[marginal.quantile(probability) for probability in (0.002, 0.998)] for marginal in marginals])
    margin = 0.3 * (np.ptp(ends) or 1e-6)
    low, high = (-np.inf, np.inf) if prior is None else prior.value(np.array(prior.bounds))
    points = np.linspace(max(ends.min() - margin, low), min(ends.max() + margin, high), 161)
    highest = 0.0
    for marginal in marginals:
        density = marginal.density(points).to_numpy()
        axes.fill_between(points, density, color=canvas.BLUE, alpha=0.25 / len(marginals) ** 0.5, linewidth=0)
        axes.plot(points, density, color=canvas.BLUE, linewidth=1.3 if len(marginals) < 5 else 0.5)
        highest = max(highest, density.max())
    axes.set_xlim(points[0], points[-1])
    canvas.density_axes(axes, 1.25 * highest or 1)
    return points


def _prior_density(prior: HyperPrior, points: Floats) -> Floats:
    """Of the reported value: the density of theta over the slope of the value."""
    grid = np.linspace(*prior.bounds, 6001)
    thetas = np.interp(points, prior.value(grid), grid).tolist()
    return np.array([np.exp(prior.log_density(theta)[0]) / prior.value_and_slope(theta)[1] for theta in thetas])


def _prior(axes: Axes, points: Floats, density: Floats, text: str) -> None:
    axes.plot(points, density, color=canvas.ORANGE, linestyle="--", linewidth=1.3, zorder=3)
    label = canvas.short(text, 44)
    axes.text(1, 1, label, transform=axes.transAxes, ha="right", va="top", fontsize=7, color=canvas.ORANGE)


def _fixed_effects(fit: Fit, normals: dict[str, tuple[float, float]]) -> Figure:
    levels = [(name, level) for name in normals for level in fit.effects[name].index]
    if not levels and fit.selection is None:
        figure, panels = canvas.panels(1)
        panels[0].set_axis_off()
        panels[0].text(0.5, 0.5, "Every hyperparameter is fixed, and there is no fixed effect.", ha="center")
        return canvas.finish(figure)
    figure, panels = _with_inclusion(fit, min(len(levels), canvas.MOST_PANELS))
    for axes, (name, level) in zip(panels, levels, strict=False):
        marginal, (mean, sd) = fit.marginal(name, None if level == "" else level), normals[name]
        points = _posteriors(axes, [marginal])
        density = np.exp(-0.5 * ((points - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        _prior(axes, points, density, fit.priors[name]["coefficient"])
        canvas.title(axes, marginal.name)
    cut = canvas.choose([name for name, _ in levels], None, "coefficient")[1]
    return canvas.finish(figure, f"Posterior densities, and their priors dashed, on the same scale.{cut}")


def traces(fit: Fit, terms: str | Sequence[str] | None = None) -> Figure:
    """The chains of an MCMC fit: its hyperparameters, then the level of each effect on which they differ most.

    Where there are too many, those on which the chains differ most are kept.
    """
    sampled = internals(fit).chains()
    if sampled is None:
        raise InputError(f"Traces need MCMC, and this fit's method is {fit.diagnostics.method}. Use method='mcmc'.")
    parameters, effects = sampled
    series = [
        (label[0], " ".join(filter(None, label)), parameters[:, :, place])
        for place, label in enumerate(internals(fit).hyperpriors())
    ]
    series += [(name, *_worst_level(name, fit.effects[name].index, draws)) for name, draws in effects.items()]
    names = list(dict.fromkeys(term for term, _, _ in series))
    wanted = [names[place] for place in canvas.choose(names, terms, "term", len(names))[0]]
    series = [own for own in series if own[0] in wanted]
    kept = np.sort(np.argsort([-_disagreement(draws) for _, _, draws in series])[: canvas.MOST_PANELS])
    figure, panels = canvas.panels(len(kept), size=(3.2, 1.8), share="x")
    for axes, (_, label, draws) in zip(panels, (series[place] for place in kept), strict=True):
        shown = np.arange(0, draws.shape[1], -(-draws.shape[1] // MOST_POINTS))
        for colour, chain in zip(canvas.COLOURS, draws, strict=False):
            axes.plot(shown + 1, chain[shown], color=colour, linewidth=0.4, alpha=0.75)
        canvas.title(axes, label)
    cut = f" Of {len(series)} quantities, those on which they differ most." if len(kept) < len(series) else ""
    return canvas.finish(figure, f"The kept draws of {len(parameters)} chains, one in each colour.{cut}")


def _worst_level(name: str, index: pd.Index, draws: Floats) -> tuple[str, Floats]:
    place = int(np.argmax(_disagreement(draws)))
    level = population_names(index.to_frame(index=False))[place]
    return f"{name}[{level}]" if level else name, draws[:, :, place]


def _disagreement(draws: Floats) -> Floats:
    """The share of the variance that lies between the chains."""
    return draws.mean(axis=1).var(axis=0) / (draws.var(axis=(0, 1)) + 1e-300)
