"""Standard populations, and their weights on a table's own age groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import InputError, unknown
from inlapy.mortality.arguments import age_limits, age_span, require_edges
from inlapy.support.arrays import Booleans, Floats, Integers
from inlapy.support.tables import as_pandas

# By five years of age from birth, the last group being open.
# fmt: off
STANDARDS = {
    # Ahmad, Boschi-Pinto, Lopez, Murray, Lozano and Inoue (2001), to 100+.
    "who": ("WHO 2000-2025", (8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960,
                              2210, 1520, 910, 440, 150, 40, 5)),
    # Segi (1960) as modified by Doll, Payne and Waterhouse (1966), to 85+.
    "segi": ("Segi", (12000, 10000, 9000, 9000, 8000, 8000, 6000, 6000, 6000, 6000, 5000, 4000, 4000, 3000, 2000,
                      1000, 500, 500)),
    # Eurostat (2013), to 95+.
    "european": ("European 2013", (5000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000,
                                   5500, 5000, 4000, 2500, 1500, 800, 200)),
}
# fmt: on
_ALIASES = {"who20002025": "who", "european2013": "european", "esp2013": "european"}


@dataclass(frozen=True)
class Standard:
    """`edges` has one more entry than `weights`, and may end at infinity."""

    name: str
    edges: Floats
    weights: Floats

    def below(self, ages: Floats) -> Floats:
        """The weight under each age. It is even within a group; an open one thins out as the WHO standard does."""
        totals = np.append(0, np.cumsum(self.weights))
        if np.isfinite(self.edges[-1]):
            return np.interp(ages, self.edges, totals)
        start = self.edges[-2]
        reached = 1 - _who_above(np.maximum(ages, start)) / _who_above(np.array(start))
        return np.interp(ages, self.edges[:-1], totals[:-1]) + self.weights[-1] * reached


def _who_above(ages: Floats) -> Floats:
    """After 100 it halves each year, as survivors of that age do."""
    above = np.cumsum(STANDARDS["who"][1][::-1])[::-1]
    return np.interp(ages, 5 * np.arange(len(above)), above) * 0.5 ** np.maximum(ages - 100, 0)


@dataclass(frozen=True)
class Weights:
    """`values` sum to 1 over the table's age groups. `span` is the ages that they stand for.

    The age groups that divide one group of the standard have the same number in `pools`.
    """

    name: str
    values: Floats
    pools: Integers
    span: str
    notes: list[str]

    @property
    def is_pooled(self) -> bool:
        return bool(self.pools[-1] < len(self.pools) - 1)

    def pool_totals(self, values: Floats) -> Floats:
        """For each age group along the last axis, the total of its pool."""
        starts = np.flatnonzero(np.diff(self.pools, prepend=-1))
        return np.add.reduceat(values, starts, axis=-1)[..., self.pools]

    def shared_by(self, exposures: Floats) -> Floats:
        """Each pool's weight in proportion to these exposures, so that it multiplies the pool's events / exposure.

        A pool whose exposure is zero or unknown keeps `values`.
        """
        totals = self.pool_totals(exposures)
        shares = exposures / np.where(totals > 0, totals, 1)
        return np.where(totals > 0, self.pool_totals(self.values) * shares, self.values)


def read_standard(given: Any, edges: Floats) -> Standard:
    """`edges` are those of the table's age groups, which weights without ages of their own follow."""
    if isinstance(given, str):
        key = "".join(filter(str.isalnum, given.lower()))
        if (key := _ALIASES.get(key, key)) not in STANDARDS:
            raise InputError(unknown("standard", given, STANDARDS))
        name, weights = STANDARDS[key]
        return Standard(name, np.append(5.0 * np.arange(len(weights)), np.inf), np.array(weights, dtype=float))
    try:
        own = _as_table(as_pandas(given), edges).astype(float).sort_values("age")
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"A standard is one of {', '.join(STANDARDS)}; a weight for each of the {len(edges) - 1} fitted age "
            "groups; a mapping from the groups' first ages to weights; or a table of age, weight and age_width."
        ) from None
    ages, weights = own["age"].to_numpy(), own["weight"].to_numpy()
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.sum() > 0):
        raise InputError("A standard's weights must be finite, not negative and not all zero.")
    if not np.isfinite(ages).all() or (np.diff(ages) == 0).any():
        raise InputError("A standard needs each of its ages once.")
    if "age_width" in own.columns:
        widths = own["age_width"].to_numpy()
        if not (np.allclose(widths[:-1], np.diff(ages)) and widths[-1] > 0):
            raise InputError("A standard's age groups must follow each other, without gap or overlap.")
        return Standard("own", np.append(ages, ages[-1] + widths[-1]), weights)
    # Weights on a run of the table's own groups stand for just those groups.
    first = int(np.searchsorted(edges, ages[0]))
    if np.array_equal(edges[:-1][first : first + len(ages)], ages):
        return Standard("own", edges[first : first + len(ages) + 1], weights)
    return Standard("own", np.append(ages, np.inf), weights)


def _as_table(given: Any, edges: Floats) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        return given[["age", "weight", *given.columns.intersection(["age_width"])]]
    if isinstance(given, Mapping) or (isinstance(given, pd.Series) and not _numbers_rows(given.index)):
        return pd.DataFrame(list(given.items()), columns=["age", "weight"])
    return pd.DataFrame({"age": edges[:-1], "weight": list(given)})


def _numbers_rows(index: pd.Index) -> bool:
    """As in a column cut from a table. pandas keeps single ages as a range too, so only the name tells them apart."""
    return isinstance(index, pd.RangeIndex) and index.step == 1 and "age" not in str(index.name).lower()


def regroup(given: Any, edges: Floats, ages: Any = None) -> Weights:
    """The standard on the groups with these edges, within `ages`: the first and the last, as in (35, 64)."""
    standard = read_standard(given, edges)
    wanted = age_limits(ages, edges)
    low, high = max(wanted[0], standard.edges[0]), min(wanted[1], standard.edges[-1])
    require_edges((low, high), edges)
    weights = np.diff(standard.below(np.clip(edges, low, high))) if low < high else np.zeros(1)
    if not weights.sum() > 0:
        raise InputError(f"The standard has no weight at the fitted ages, {age_span(edges[0], edges[-1])}.")
    span, share, notes = age_span(low, high), weights.sum() / standard.weights.sum(), []
    if low > standard.edges[0] or high < standard.edges[-1]:
        notes.append(
            f"The standardised rate is truncated to ages {span}, which hold {share:.2%} of the {standard.name} "
            "standard. Compare it only with rates for the same ages."
        )
    if (low, high) != wanted:
        notes.append(f"The standard has no weights beyond ages {span}, so the other fitted ages are left out.")
    pools = _pools(standard, edges, weights > 0)
    if len(np.setdiff1d(edges[np.flatnonzero(np.diff(pools, prepend=-1, append=-1))].clip(low, high), standard.edges)):
        notes.append(
            "Where the table holds only part of an age group of the standard, that part has a share of its weight: an "
            "even share, except that an open group thins out with age as the WHO standard does."
        )
    if not np.isin(standard.edges[(low < standard.edges) & (standard.edges < high)], edges).all():
        notes.append("Where an age group of the table holds several of the standard's, it has their total weight.")
    return Weights(standard.name, weights / weights.sum(), pools, span, notes)


def _pools(standard: Standard, edges: Floats, is_used: Booleans) -> Integers:
    """Age groups share a pool if they lie in one group of the standard. An open one joins that in which it starts."""
    first = np.searchsorted(standard.edges, edges[:-1], side="right")
    last = np.searchsorted(standard.edges, edges[1:], side="left")
    is_inside = ((first == last) | np.isinf(edges[1:])) & is_used
    joins = (first[1:] == first[:-1]) & is_inside[1:] & is_inside[:-1]
    return np.append(0, np.cumsum(~joins))
