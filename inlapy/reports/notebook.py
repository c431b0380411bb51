"""A fit as a notebook shows it."""

from inlapy.posterior.fit import Fit
from inlapy.reports.overview import overview
from inlapy.reports.rendering import render


def fit_html(fit: Fit) -> str:
    """A fragment with no plot, script or style sheet, in the notebook's own colours."""
    return render("notebook.html", **overview(fit))
