"""From the draws of a quantity to the columns of a user's table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from inlapy.errors import InputError
from inlapy.inference.marginals import PROBABILITIES, SUMMARIES, Empirical
from inlapy.mortality.arguments import Numbers, numbers, whole_number
from inlapy.posterior.cautions import tails
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.joint_draws import usual_count
from inlapy.support.arrays import Booleans, Floats

# The name of a table's main quantity. Its summaries have no prefix.
VALUE = "value"
# Each of the 95% limits has this many of 1,000 draws beyond it, and every other quantile should have as many.
DRAWS_BEYOND = 25
# A far quantile may raise the draws to this many values or draws, which still take only seconds.
MOST_VALUES = 4e7
MOST_DRAWS = 25_000
# It marks the columns that hold a verdict on each row's tail, until the table is whole.
_LOST = "lost in "


@dataclass(frozen=True)
class Drawn:
    """Some rows of a table. Each array has a row for each of `keys` and a column for each draw.

    Each of `values` gets every summary. Each of `beside` gets its mean, under its own name, and its 95% interval.
    """

    keys: pd.DataFrame
    values: Mapping[str, Floats]
    beside: Mapping[str, Floats] = field(default_factory=dict)

    def __getitem__(self, kept: Booleans) -> "Drawn":
        values, beside = ({name: draws[kept] for name, draws in own.items()} for own in (self.values, self.beside))
        return Drawn(self.keys[kept], values, beside)


def quantile_columns(quantiles: Numbers) -> dict[str, float]:
    """The further quantiles by the names of their columns: q995 for 0.995, and q10 for 0.1."""
    if quantiles is None or np.size(quantiles) == 0:
        return {}
    wanted = numbers("quantiles", quantiles)
    if wanted[0] <= 0 or wanted[-1] >= 1:
        raise InputError(f"quantiles= takes probabilities between 0 and 1, as 0.995 is for 99.5%, not {quantiles!r}.")
    named = {"q" + f"{own:.12f}"[2:].rstrip("0").ljust(2, "0"): float(own) for own in wanted}
    return {name: probability for name, probability in named.items() if name not in SUMMARIES}


class Summaries:
    """What the user asked for: how many draws, which quantiles, or the draws themselves."""

    def __init__(self, fit: Fit, draws: int | None = None, quantiles: Numbers = None, summarise: bool = True) -> None:
        self.quantiles, self.summarise = quantile_columns(quantiles), summarise
        if self.quantiles and not summarise:
            raise InputError("Give either quantiles= or summarise=False, which returns the draws themselves.")
        self.tail = min((min(own, 1 - own) for own in self.quantiles.values()), default=0.5)
        self.needed = round(DRAWS_BEYOND / self.tail)
        self.effective = fit.diagnostics.min_ess
        if draws is None:
            model = internals(fit).model
            self.count = int(max(usual_count(model), min(self.needed, MOST_VALUES / len(model.frame), MOST_DRAWS)))
        else:
            self.count = whole_number("draws", draws, 2)

    def rows(self, drawn: Drawn) -> pd.DataFrame:
        quantities = {**drawn.beside, **drawn.values}
        if not self.summarise:
            keys = drawn.keys.iloc[np.repeat(np.arange(len(drawn.keys)), self.count)]
            draws = {name: values.ravel() for name, values in quantities.items()}
            return keys.assign(draw=np.tile(np.arange(self.count), len(drawn.keys)), **draws)
        columns: dict[str, Floats] = {}
        for name, values in drawn.beside.items():
            low, _, high = np.quantile(values, PROBABILITIES, axis=1)
            columns |= {name: values.mean(axis=1), f"{name}_q025": low, f"{name}_q975": high}
        for name, values in drawn.values.items():
            columns |= {_prefix(name) + summary: own for summary, own in self.of(values).items()}
            columns[_LOST + name] = tails.lost_in_draws(values)
        return pd.concat([drawn.keys, pd.DataFrame(columns, drawn.keys.index)], axis=1)

    def of(self, draws: Floats) -> dict[str, Floats]:
        """The five summaries and the further quantiles of each row."""
        marginals = Empirical(draws.T)
        further = {name: marginals.quantile(probability) for name, probability in self.quantiles.items()}
        return dict(zip(SUMMARIES, marginals.summary, strict=True)) | further

    def take_tail_notes(self, table: pd.DataFrame, what: str, keys: list[str]) -> list[str]:
        """Remove the verdicts that `rows` left in the table, and word them."""
        names = [name for name in table.columns if str(name).startswith(_LOST)]
        lost = {name.removeprefix(_LOST): table.pop(name).to_numpy() for name in names}
        notes = []
        for name, own in lost.items():
            subject = what if name == VALUE else f"{name} in {what}"
            notes += tails.tail_notes(subject, own, table[keys], _prefix(name) + "q50")
        return notes

    def shortage(self) -> list[str]:
        """A note if the furthest quantile rests on too few draws."""
        if not self.quantiles:
            return []
        if self.effective and self.effective < min(self.needed, self.count):
            held, remedy = f"the chains' {self.effective:,.0f} effective draws", f"Fit with ess={self.needed}"
        elif self.count < self.needed:
            held, remedy = f"{self.count:,} draws", f"Give draws={self.needed}"
        else:
            return []
        return [f"A quantile that leaves {100 * self.tail:g}% beyond it is rough from {held}. {remedy} to settle it."]


def _prefix(name: str) -> str:
    return "" if name == VALUE else f"{name}_"
