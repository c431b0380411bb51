"""Excess deaths in 2020-21 beside WHO's, and how often the same baseline holds a year's total before the pandemic.

Each baseline is fitted to both sexes together, in five-year age groups, and predicts the next two years. It is chosen
on four countries for which no excess is reported. `--choose` repeats that choice.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import inlapy
from inlapy import mortality
from validation.shared import publish, third_party

# The estimate and its 95% limits, for 2020 and 2021 together.
WHO = {
    "BEL": (17_918, 15_368, 20_384),
    "FRA": (81_850, 69_781, 92_987),
    "NLD": (29_212, 26_398, 31_842),
    "POL": (157_531, 150_086, 164_201),
    "PRT": (20_447, 17_204, 23_625),
    "ESP": (103_937, 94_023, 113_590),
    "SWE": (13_439, 11_663, 15_182),
}
CHOOSING = ("DNK", "GBR", "HUN", "JPN")
# The first of each pair of held-out years.
STARTS = range(2010, 2020, 2)
OLDEST_GROUP = 95
LINEAR = "deaths ~ 0 + C(age) + I(year - mean(year)) * iid(age, prior=fixed(sd=0.05)) + iid(year) + iid(age, year)"
# Each has a model and the number of years that it is fitted to.
BASELINES = {
    "projection, 10 years": (inlapy.models.projection(), 10),
    "projection, 20 years": (inlapy.models.projection(), 20),
    "a line for each age, 10 years": (LINEAR, 10),
}
# The first was chosen, for the lowest interval score. The named model with the least error is shown beside it.
REPORTED = ("a line for each age, 10 years", "projection, 10 years")
COVERAGE = (0.88, 0.99)


def grouped(country: str) -> pd.DataFrame:
    table = third_party(f"hmd/{country}.csv.gz")
    table["age"] = np.minimum(table["age"] // 5 * 5, OLDEST_GROUP)
    table = table.groupby(["year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    return table.assign(age_width=np.where(table["age"] == OLDEST_GROUP, np.inf, 5))


def fit_before(table: pd.DataFrame, start: int, baseline: str) -> tuple[inlapy.Fit, pd.DataFrame]:
    """The baseline, and the two years from `start` that it did not see."""
    model, years = BASELINES[baseline]
    options = {"exposure": "exposure"} if isinstance(model, str) else {}
    with warnings.catch_warnings(action="ignore", category=inlapy.InlapyWarning):
        fit = inlapy.fit(model, table[table["year"].between(start - years, start - 1)], method="laplace", **options)
    return fit, table[table["year"].between(start, start + 1)]


def ordinary_years(country: str, baseline: str) -> pd.DataFrame:
    """In per cent of the observed deaths, with the interval score of Gneiting and Raftery (2007)."""
    table, parts = grouped(country), []
    for start in STARTS:
        fit, rows = fit_before(table, start, baseline)
        parts.append(mortality.excess(fit, rows, by="year").assign(reliable=fit.diagnostics.reliable))
    years = pd.concat(parts)
    low, median, high = (100 * years[name] / years["observed"] for name in ("q025", "q50", "q975"))
    missed = np.maximum(low, 0) + np.maximum(-high, 0)
    scores = {"coverage": missed == 0, "error": median.abs(), "bias": median, "width": high - low}
    scores |= {"interval_score": high - low + 2 / 0.05 * missed, "reliable": years["reliable"]}
    return pd.DataFrame(scores).astype(float).assign(country=country, baseline=baseline)


def averaged(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = scores.groupby(by, sort=False)
    return pd.concat([groups.size().rename("years"), groups.mean(numeric_only=True)], axis=1).reset_index()


def pandemic(country: str, baseline: str) -> pd.DataFrame:
    fit, rows = fit_before(grouped(country), 2020, baseline)
    who = dict(zip(("who", "who_low", "who_high"), WHO[country], strict=True))
    both = mortality.excess(fit, rows).assign(year="2020-21", **who)
    table = pd.concat([mortality.excess(fit, rows, by="year"), both], ignore_index=True)
    keys = pd.DataFrame({"baseline": baseline, "country": country, "year": table["year"]})
    counts = table[["observed", "expected", "q50", "q025", "q975", *who]].round().astype("Int64").astype("string")
    return pd.concat([keys, counts], axis=1).assign(reliable=fit.diagnostics.reliable)


def main() -> bool:
    if "--choose" in sys.argv:
        scores = pd.concat([ordinary_years(country, name) for name in BASELINES for country in CHOOSING])
        publish("excess_baselines", averaged(scores, ["baseline"]))
        return True
    scores = pd.concat([ordinary_years(country, name) for name in REPORTED for country in WHO])
    publish("excess_coverage", averaged(pd.concat([scores, scores.assign(country="all")]), ["baseline", "country"]))
    publish("excess_deaths", pd.concat([pandemic(country, name) for name in REPORTED for country in WHO]))
    chosen = scores[scores["baseline"] == REPORTED[0]]
    return bool(COVERAGE[0] <= chosen["coverage"].mean() <= COVERAGE[1])


if __name__ == "__main__":
    raise SystemExit(not main())
