"""The forecasts that people publish, beside Lee-Miller and Nordpred. `python -m validation.forecasts [TRIAL...]`.

The models' priors were chosen on every other country and cancer site, marked "design". The rest are marked "check".
Only joint draws are taken from a fit, and the life tables are computed here.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import inlapy
from inlapy import models
from inlapy.backtests.lee_miller import lee_miller
from inlapy.backtests.nordpred import first_modelled_age, nordpred
from validation.shared import publish, shared_path

DRAWS = 1000
ABRIDGED, SINGLE = np.r_[0, 1, 5:100:5], np.arange(101)
SEXES = ["female", "male"]
ORIGINS = (1979, 1989, 1999, 2009)
# Nordpred is erratic with fewer cases than this in its last five years, so such series are scored apart.
LARGE = 500
# A forecast fifty years ahead is believable if its gain and its 95% interval's width, in years, lie within these.
GAINS, WIDTHS = (2, 16), (4, 20)


def use(place):
    return "check" if place % 2 else "design"


def countries(ages):
    for place, path in enumerate(sorted(shared_path("data/third_party/hmd").glob("*.csv.gz"))):
        table = pd.read_csv(path).query("year >= 1950")
        table["age"] = ages[np.searchsorted(ages, table["age"], side="right") - 1]
        table = table.groupby(["sex", "age", "year"], as_index=False)[["deaths", "exposure"]].sum()
        yield {"use": use(place), "country": path.name[:3]}, table


def series(ages):
    for about, table in countries(ages):
        for sex, own in table.groupby("sex"):
            yield about | {"sex": sex}, own.drop(columns="sex")


def grid(table, column):
    return table.pivot(index="age", columns="year", values=column).to_numpy()


def fit(model, table):
    return inlapy.fit(model, table.reset_index(drop=True), method="laplace")


def rates(fitted, years, **labels):
    """Draws, shaped (draws, ages, years)."""
    rows = pd.MultiIndex.from_product([np.unique(fitted.data["age"]), years], names=["age", "year"])
    return (
        fitted.sample(DRAWS, rows.to_frame(index=False).assign(**labels)).rate.to_numpy().reshape(DRAWS, -1, len(years))
    )


def life_expectancy(hazards, ages, at=0):
    """With a constant hazard in each group, and the last one open. Ages are on the last axis but one."""
    hazards = np.maximum(hazards[..., ages >= at, :], 1e-12)
    dying = -np.expm1(-hazards[..., :-1, :] * np.diff(ages[ages >= at])[:, None])
    alive = np.cumprod(np.concatenate([np.ones_like(dying[..., :1, :]), 1 - dying], axis=-2), axis=-2)
    return (alive[..., :-1, :] * dying / hazards[..., :-1, :]).sum(axis=-2) + alive[..., -1, :] / hazards[..., -1, :]


def scores(draws, truth):
    low95, low80, median, high80, high95 = np.quantile(draws, [0.025, 0.1, 0.5, 0.9, 0.975])
    ranks = 2 * np.arange(1, len(draws) + 1) - len(draws) - 1
    crps = np.abs(draws - truth).mean() - ranks @ np.sort(draws) / len(draws) ** 2
    held = {"cover80": low80 <= truth <= high80, "cover95": low95 <= truth <= high95}
    return {"error": abs(median - truth), "bias": median - truth, "crps": crps} | held


def life_scores(hazards, later):
    """The truth is an observed table, so a forecast gets the counts' noise."""
    exposure = grid(later, "exposure")
    hazards = np.minimum(hazards, 100)
    noisy = np.random.default_rng(1).poisson(hazards * exposure) / exposure
    noisy[:, -1] = hazards[:, -1]
    for age in (0, 65):
        truths = life_expectancy(grid(later, "deaths") / exposure, ABRIDGED, age)
        for decade, draws in enumerate(life_expectancy(noisy, ABRIDGED, age).T):
            yield {"age": age, "horizon": 10 * decade + 10} | scores(draws, truths[decade])


def splits(table, origins):
    """Up to 40 years of past, and every tenth year after it up to 2019."""
    for origin in origins:
        past, years = table[table["year"].between(origin - 39, origin)], np.arange(origin + 10, 2020, 10)
        if past["year"].nunique() >= 20:
            yield past, table[table["year"].isin(years)], years


def by_use(cells, summarise):
    parts = {**dict(iter(cells.groupby("use"))), "all": cells}
    return pd.DataFrame({"use": name, **summarise(own)} for name, own in parts.items())


def life():
    rows = []
    for about, table in series(ABRIDGED):
        for past, later, years in splits(table, ORIGINS):
            ours = fit(models.projection(), past)
            theirs = lee_miller(
                grid(past, "deaths"), grid(past, "exposure"), 10 * len(years), DRAWS, np.random.default_rng(0)
            )
            pairs = zip(
                life_scores(rates(ours, years), later),
                life_scores(np.moveaxis(theirs[:, 9::10], 2, 0), later),
                strict=True,
            )
            rows += [
                about | own | {"lee_miller": peer["crps"], "reliable": ours.diagnostics.reliable} for own, peer in pairs
            ]

    def summarise(cells):
        means = cells.groupby(["age", "horizon"])[["crps", "lee_miller"]].mean()
        ratios = means["crps"] / means["lee_miller"]
        others = cells[["error", "bias", "cover80", "cover95", "reliable"]].mean()
        return {"crps_ratio": ratios.mean(), "worst_crps_ratio": ratios.max(), **others}

    return by_use(pd.DataFrame(rows), summarise)


def far():
    rows = []
    for about, table in series(SINGLE):
        ours = fit(models.projection(), table[table["year"].between(1970, 2019)])
        hazards = rates(ours, [2019, 2070])
        now, later = life_expectancy(hazards, SINGLE).T
        low, median, high = np.quantile(later, [0.025, 0.5, 0.975])
        rises = np.diff(np.median(hazards[:, 50::5, 1], axis=0)).min() > 0
        gain = median - np.median(now)
        believable = rises and GAINS[0] <= gain <= GAINS[1] and WIDTHS[0] <= high - low <= WIDTHS[1]
        limits = {"gain": gain, "low": low, "median": median, "high": high}
        rows.append(about | limits | {"believable": believable, "reliable": ours.diagnostics.reliable})
    return pd.DataFrame(rows)


def pandemic():
    rows = []
    for about, table in series(ABRIDGED):
        if len(last := table[table["year"] == 2023]):
            fits = [fit(models.projection(), table[table["year"].between(1980, end)]) for end in (2019, 2021)]
            before, during = (life_expectancy(rates(own, [2023, 2040]), ABRIDGED).T for own in fits)
            truth = life_expectancy(grid(last, "deaths") / grid(last, "exposure"), ABRIDGED)[0]
            moved = abs(np.median(during[1]) - np.median(before[1]))
            rows.append(about | scores(during[0], truth) | {"moved": moved, "reliable": fits[1].diagnostics.reliable})

    def summarise(cells):
        return {**cells[["error", "cover95", "reliable"]].mean(), "most_moved_2040": cells["moved"].max()}

    return by_use(pd.DataFrame(rows), summarise)


def five_years(table, column):
    values = grid(table, column)
    return values[:, values.shape[1] % 5 :].reshape(len(values), -1, 5).sum(axis=2)


def cancer_scores(table):
    """Of log(cases + 0.5) in each of up to four periods of five years, from up to 30 years of past."""
    ahead = min(4, table["year"].nunique() // 5 - 4)
    origin = table["year"].max() - 5 * ahead
    past, later = table[table["year"].between(origin - 29, origin)], table[table["year"] > origin]
    ours = fit(models.incidence(), past)
    counts = ours.sample(DRAWS, later.drop(columns="deaths").reset_index(drop=True)).count.to_numpy()
    cases = five_years(past, "deaths")
    theirs = nordpred(cases, five_years(past, "exposure"), ahead, first_modelled_age(cases)) * five_years(
        later, "exposure"
    )
    about = {"large": cases[:, -1].sum() >= LARGE, "reliable": ours.diagnostics.reliable}
    for period in range(ahead):
        within = ((later["year"] - origin - 1) // 5 == period).to_numpy()
        truth = np.log(later["deaths"][within].sum() + 0.5)
        peer = abs(np.log(theirs[:, period].sum() + 0.5) - truth)
        yield about | scores(np.log(counts[:, within].sum(axis=1) + 0.5), truth) | {"nordpred": peer}


def cancer():
    rows = []
    for path in sorted(shared_path("data/third_party/cancer").glob("*.csv.gz")):
        registry = pd.read_csv(path)
        sites = sorted(registry["site"].unique())
        for (site, _), table in registry.groupby(["site", "sex"]):
            if table["deaths"].sum() >= 3 * table["year"].nunique():
                own = table[["age", "year", "deaths", "exposure"]]
                rows += [{"use": use(sites.index(site))} | score for score in cancer_scores(own)]

    def summarise(cells):
        errors = cells.groupby("large")[["error", "nordpred"]].mean()
        small, large = errors["error"] / errors["nordpred"]
        coverage = {"large_cover80": cells["cover80"][cells["large"]].mean(), **cells[["cover80", "cover95"]].mean()}
        return {"error_ratio": large, "small_error_ratio": small, **coverage, "reliable": cells["reliable"].mean()}

    return by_use(pd.DataFrame(rows), summarise)


def sexes():
    """Both sexes in one fit to 1970-2019, and their life expectancy in 2069."""
    rows = []
    for about, table in countries(ABRIDGED):
        for model in (models.projection(group="sex"), models.li_lee(group="sex")):
            both = fit(model, table[table["year"].between(1970, 2019)])
            women, men = (
                np.median(life_expectancy(rates(both, [2019, 2069], sex=sex), ABRIDGED), axis=0) for sex in SEXES
            )
            gains = {"women_gain": women[1] - women[0], "men_gain": men[1] - men[0], "women_ahead": women[1] - men[1]}
            rows.append(about | {"model": model.name, **gains, "reliable": both.diagnostics.reliable})
    return pd.DataFrame(rows)


def together():
    """`projection` on both sexes at once, beside a fit to each. Two origins keep the time down."""
    rows = []
    for about, table in countries(ABRIDGED):
        for past, later, years in splits(table, ORIGINS[1:3]):
            both = fit(models.projection(group="sex"), past)
            for sex in SEXES:
                alone = fit(models.projection(), past[past["sex"] == sex].drop(columns="sex"))
                forecasts = rates(both, years, sex=sex), rates(alone, years)
                pairs = zip(*(life_scores(own, later[later["sex"] == sex]) for own in forecasts), strict=True)
                more = about | {"reliable": both.diagnostics.reliable}
                rows += [more | joint | {"crps_apart": apart["crps"]} for joint, apart in pairs]
    return by_use(
        pd.DataFrame(rows), lambda cells: cells[["crps", "crps_apart", "cover80", "cover95", "reliable"]].mean()
    )


TRIALS = {trial.__name__: trial for trial in (life, far, pandemic, cancer, sexes, together)}


def main():
    warnings.simplefilter("ignore", inlapy.InlapyWarning)
    for name in sys.argv[1:] or TRIALS:
        publish(f"forecasts_{name}", TRIALS[name]())


if __name__ == "__main__":
    main()
