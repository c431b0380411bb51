"""Choosing the sds of smoothness priors from what is known about log rates (Girosi and King, 2008, section 7.6)."""

from inlapy.calibration.baseline import plot_targets, targets
from inlapy.calibration.prior import SmoothPrior
from inlapy.calibration.result import Calibration
from inlapy.calibration.searching import search

__all__ = ["Calibration", "SmoothPrior", "plot_targets", "search", "targets"]
