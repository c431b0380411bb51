"""The same posteriors from several engines, on top of each other."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from inlapy.inference.marginals import Marginals
from inlapy.plots import canvas


def overlay(panels: Mapping[str, Mapping[str, Marginals]]) -> Figure:
    """A panel for each title, with the density of one quantity under each label. The first label's is filled."""
    labels = list(dict.fromkeys(label for marginals in panels.values() for label in marginals))
    colours = dict(zip(labels, canvas.COLOURS, strict=False))
    figure, grid = canvas.panels(len(panels), size=(3.0, 2.2))
    for axes, (heading, marginals) in zip(grid, panels.items(), strict=True):
        ends = np.array([own.quantiles((0.002, 0.998)) for own in marginals.values()])
        margin = 0.1 * (np.ptp(ends) or 1e-6)
        points = np.linspace(ends.min() - margin, ends.max() + margin, 161)
        for label, own in marginals.items():
            density = own.density(points)
            axes.plot(points, density, color=colours[label], linewidth=1.3)
            if label == labels[0]:
                axes.fill_between(points, density, color=colours[label], alpha=0.2, linewidth=0)
        canvas.density_axes(axes)
        canvas.title(axes, *heading.split("\n"))
    canvas.key(figure, colours.items())
    return canvas.finish(figure)
