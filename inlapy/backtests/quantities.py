"""Life expectancy, standardised rates and totals, from observed counts and from joint draws of them alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from inlapy.backtests import scores
from inlapy.backtests.counts import Pooling, with_oldest_pooled
from inlapy.errors import DataError, InputError
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.life_tables.decrements import FITTED_SPAN
from inlapy.mortality.life_tables.survival import Survival
from inlapy.mortality.rates import PER
from inlapy.mortality.schedules import Batch
from inlapy.mortality.standards import Weights, regroup
from inlapy.mortality.usual import PENSION_AGE
from inlapy.posterior.fit import Fit
from inlapy.support.arrays import Floats

KEYS = ("quantity", "pooled", "group", "horizon")


class Quantities:
    """What a fit's table can give, by the judgement of `inlapy.mortality`. `notes` says what it cannot, and why.

    `later` has the held-out rows with a known count, in the columns `group`, `age`, `horizon`, `count` and `exposure`.
    `own` is the table's own age groups and periods, or None if it has no rates by age.
    """

    def __init__(self, fit: Fit, later: pd.DataFrame, time: str, standard: Any) -> None:
        self.later = later
        self.notes: list[str] = []
        self.own: Pooling | None = None
        self.survival: Survival | None = None
        self.weights: Weights | None = None
        try:
            lexis = _rates_by_age(fit, later, time)
            self.own = Pooling(np.append(lexis.ages, lexis.end))
        except InputError as reason:
            self.notes.append(f"Only totals are scored, and no baseline. {reason}")
            return
        try:
            self.weights = weights = regroup(standard, self.own.edges)
            self.notes.append(f"Standardised rates are for ages {weights.span}, on the {weights.name} standard.")
        except InputError as reason:
            self.notes.append(f"Standardised rates are not scored. {reason}")
        try:
            self.survival = Survival(lexis)
            self.notes += [*lexis.notes, *self.survival.notes]
        except InputError as reason:
            # Its advice is on an argument that a backtest does not have.
            self.notes.append(f"Life expectancy is not scored. {str(reason).partition(' From Python')[0]}")

    def score(self, simulated: Floats, pooling: Pooling | None = None, life: bool = True) -> list[dict[str, Any]]:
        """`simulated` has a row of joint draws for each row of `later`. A single column is a point forecast.

        The observed counts go through the same arithmetic, as the first column beside the draws.
        """
        later, records = self.later, []
        steps = pooling.steps(later) if pooling else later["horizon"].to_numpy()
        periods = pooling.periods if pooling else 1
        for step in np.unique(steps[steps * periods <= later["horizon"].max()]):
            rows = later[steps == step]
            counts = np.column_stack([rows["count"], simulated[steps == step]])
            if np.isnan(counts).any():
                continue
            for quantity, group, values in self._values(rows, counts, pooling or self.own, life and not pooling):
                keys = dict(zip(KEYS, (quantity, pooling is not None, group, int(step * periods)), strict=True))
                records.append(keys | scores.of_quantity(values[1:], values[0]))
        return records

    def _values(
        self, rows: pd.DataFrame, counts: Floats, pooling: Pooling | None, life: bool
    ) -> Iterator[tuple[str, str, Floats]]:
        for group, places in rows.groupby("group", sort=False).indices.items():
            if pooling:
                for quantity, values in self._from_rates(str(group), rows.iloc[places], counts[places], pooling, life):
                    yield quantity, str(group), values
            yield "total", str(group), counts[places].sum(axis=0)
        if self.later["group"].nunique() > 1:
            yield "overall_total", "", counts.sum(axis=0)

    def _from_rates(
        self, group: str, rows: pd.DataFrame, counts: Floats, pooling: Pooling, life: bool
    ) -> Iterator[tuple[str, Floats]]:
        unpooled = pooling.by_age(rows, rows[["exposure"]].to_numpy())
        counts, exposure = with_oldest_pooled(pooling.edges[:-1], pooling.by_age(rows, counts), unpooled)
        if not exposure.all():
            self.notes.append("Where a group lacks the count of some age in a period, only its total is scored.")
            return
        if (exposure != unpooled).any():
            self.notes.append("Where the oldest ages have few people or no count, they are pooled to one rate.")
        if life and self.survival and group in self.survival.lexis.names:
            yield from _life_expectancies(self.survival, group, counts, exposure)
        if self.weights and self.own:
            shared = self.weights.shared_by(self.own.by_age(rows, rows["exposure"].to_numpy()))
            weights = pooling.by_age(pd.DataFrame({"age": self.own.edges[:-1]}), PER * shared)
            yield "standardised_rate", weights @ (counts / exposure)


def _rates_by_age(fit: Fit, later: pd.DataFrame, time: str) -> Lexis:
    if time != "year":
        raise DataError(f"Rates by age need the periods in a column 'year', not {time!r}.")
    lexis = Lexis(fit)
    lexis.require_rates()
    for age in np.setdiff1d(later["age"], lexis.ages)[:1]:
        raise DataError(f"The held-out periods have an age group, {age:g}, that the fitted ones lack.")
    return lexis


def _life_expectancies(
    survival: Survival, group: str, counts: Floats, exposure: Floats
) -> Iterator[tuple[str, Floats]]:
    lexis = survival.lexis
    # The last rates close the table. With no death there, those who reach them would live for ever.
    least = np.where(lexis.ages >= lexis.ages[-1] - FITTED_SPAN, 0.5, 0.0)
    rates = np.maximum(counts, least[:, None]) / exposure
    table = survival.decrements(Batch(np.array([lexis.names.index(group)]), lexis.years[-1:], rates[:, None]))
    yield f"life_expectancy_{lexis.ages[0]:g}", table.expectancy(lexis.ages[0])[0]
    if lexis.ages[0] < PENSION_AGE <= lexis.ages[-1]:
        yield f"life_expectancy_{PENSION_AGE}", table.expectancy(PENSION_AGE)[0]
