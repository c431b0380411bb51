"""What a search over sds found."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inlapy.calibration.prior import SmoothPrior
from inlapy.errors import listing
from inlapy.lgm.named import NamedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An sd within this share of an end of its range has been stopped by it.
AT_EDGE = 0.1


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """`table` has the sds, measures and distance of every point of the grid, nearest first.

    `sds` are the best found, and `achieved` their measures. Without any one of `obstacles`, the rest can be met.
    """

    prior: SmoothPrior
    targets: pd.Series
    table: pd.DataFrame
    sds: pd.Series
    achieved: pd.Series
    tolerance: float
    obstacles: list[str]

    @property
    def comparison(self) -> pd.DataFrame:
        table = pd.DataFrame({"target": self.targets.reindex(self.achieved.index), "achieved": self.achieved})
        return table.assign(relative_error=table["achieved"] / table["target"] - 1)

    @property
    def met(self) -> bool:
        return not len(self._missed)

    @property
    def model(self) -> str | NamedModel:
        """The model with its sds fixed at the best, ready for `inlapy.fit`."""
        return self.prior.fixed_at(self.sds.to_dict())

    @property
    def _missed(self) -> pd.Series:
        errors = self.comparison["relative_error"]
        return errors[errors.abs() > self.tolerance]

    @property
    def message(self) -> str:
        """Whether the targets can be met, and what to do if not."""
        grid = self.table[self.sds.index]
        free = grid.loc[:, grid.nunique() > 1]
        if self.met:
            sentences = [f"Every target is met within {self.tolerance:.0%}."]
            if len(self.targets) < free.shape[1]:
                sentences.append("There are fewer targets than sds, so other sds may meet them as well.")
        else:
            sentences = self._failure()
        ends = np.log(free.agg(["min", "max"]) / self.sds[free.columns]).abs().min() if free.shape[1] else pd.Series()
        if stopped := list(ends.index[ends < AT_EDGE]):
            sentences.append(f"The range searched limits {listing(stopped)}: widen the grid, or hold a value you know.")
        return " ".join(sentences)

    def _failure(self) -> list[str]:
        misses = [f"{name} {abs(by):.0%} too {'high' if by > 0 else 'low'}" for name, by in self._missed.items()]
        start = "The targets cannot be met together" if len(self.targets) > 1 else "The target cannot be met"
        sentences = [f"{start} within {self.tolerance:.0%}. The nearest prior has {listing(misses, 6)}."]
        if self.obstacles:
            sentences.append(f"The others can be met without {' or without '.join(self.obstacles)}.")
        else:
            sentences.append("Revise the targets, or give the prior more room with other covariates or penalties.")
        return sentences

    def plot(self) -> "Figure":
        """Every pair of sds and measures over the grid, with the targets and the best prior, as in Figure 7.1."""
        from inlapy.calibration.figures import scatter_matrix

        return scatter_matrix(self.table.drop(columns="distance"), self.targets, pd.concat([self.sds, self.achieved]))

    def __repr__(self) -> str:
        sds = ", ".join(f"{name} = {value:.3g}" for name, value in self.sds.items())
        comparison = self.comparison.round({"relative_error": 3}).to_string(float_format="{:.3g}".format, na_rep="")
        return "\n\n".join([textwrap.fill(self.message, 100), sds, comparison])
