"""The models for several populations on real tables: Japan by sex, Australia's regions and Bavaria's districts."""

import itertools
import time
import warnings

import numpy as np
import pandas as pd

import inlapy
from inlapy import models, mortality
from inlapy.backtests.cells import score_rows
from inlapy.errors import InlapyWarning
from validation.shared import publish, shared_path, third_party

SCORES = ["coverage", "width", "dss", "crps_log"]
# Table 1 of Liu, Sun, Liu and Wang. The digits are the intercepts of women and men, and then their slopes.
PAPER_STRUCTURES = {"1111": 0.47, "1110": 0.08, "1101": 0.06, "1000": 0.05}


def graphs_of(name):
    return {"graph": inlapy.read_graph(shared_path(f"data/third_party/graphs/{name}_edges.csv"))}


def by_sex(table, width):
    """Ages 0-99, in groups of this width."""
    table = table.query("age < 100")
    return table.groupby(["sex", table["age"] // width * width, "year"])[["deaths", "exposure"]].sum().reset_index()


def japan(width=1):
    return by_sex(third_party("japan.csv.gz").query("1951 <= year <= 2016"), width)


def scored(label, model, tables, last, **options):
    """Each table is fitted up to the year `last`. Returns the fits, and their pooled scores on the later years."""
    started = time.process_time()
    fits = [inlapy.fit(model, table[table["year"] <= last], method="laplace", **options) for table in tables]
    seconds, later = time.process_time() - started, [table[table["year"] > last] for table in tables]
    cells = pd.concat(
        score_rows(fit, rows.assign(deaths=np.nan), rows["deaths"].to_numpy(dtype=float), draws=1000)[0]
        for fit, rows in zip(fits, later, strict=True)
    )
    scores = cells.rename(columns={"covered": "coverage"})[SCORES].mean()
    flagged = sum(not fit.diagnostics.reliable for fit in fits)
    return fits, {"model": label, **scores, "fits": len(fits), "flagged": flagged, "cpu_seconds": seconds}


def japan_study():
    table, structures = japan(), {"paper": pd.Series(PAPER_STRUCTURES)}
    rows = [
        scored("lee-carter, each sex apart", models.lee_carter(), [own for _, own in table.groupby("sex")], 2000)[1],
        scored("li-lee", models.li_lee(group="sex"), [table], 2000)[1],
    ]
    for name, priors in itertools.product(("antonio", "liu"), ("default", "published")):
        (fit,), row = scored(f"{name}, {priors}", getattr(models, name)(group="sex", priors=priors), [table], 2000)
        rows.append(row | {"warnings": " ".join(fit.diagnostics.warnings)})
        if fit.structures is not None:
            structures[priors] = as_in_the_paper(fit.structures)
    publish("populations_japan", pd.DataFrame(rows))
    both = pd.DataFrame(structures).fillna({"default": 0, "published": 0}).rename_axis("structure")
    both = both[both.max(axis=1) > 0.01].sort_values(["paper", "default"], ascending=False)
    publish("populations_japan_structures", both.reset_index())


def as_in_the_paper(structures):
    order = [f"kappa_own {sex} {coefficient}" for coefficient in ("intercept", "slope") for sex in ("female", "male")]
    return structures["probability"].set_axis(structures[order].astype(int).astype(str).agg("".join, axis=1))


def australia():
    """Women, at every age and in every year of the table."""
    table = third_party("australia.csv.gz").query("sex == 'female'")
    model = models.liu_spatial()
    started = time.process_time()
    fit = inlapy.fit(model, table, graphs=graphs_of("australia"), method="laplace")
    seconds, fitted = time.process_time() - started, fit.fitted()
    seen = fitted[fitted["deaths"].notna() & (fitted["exposure"] > 0)]
    yield {
        "model": model.name,
        "rows": len(fitted),
        "without_data": len(fitted) - len(seen),
        "hyperparameters": len(fit.hyperparameters),
        "finite": np.isfinite(fitted["rate_mean"]).all() and np.isfinite(fit.forecast(5)["rate_mean"]).all(),
        "fitted_coverage": seen["deaths"].between(seen["count_q025"], seen["count_q975"]).mean(),
        "cpu_seconds": seconds,
        "reliable": fit.diagnostics.reliable,
        "warnings": " ".join(fit.diagnostics.warnings),
    }


def countries():
    """`liu` by sex in 1970-2019, in five-year ages."""
    for path in sorted(shared_path("data/third_party/hmd").glob("*.csv.gz")):
        table, started = by_sex(pd.read_csv(path).query("1970 <= year <= 2019"), 5), time.process_time()
        found = inlapy.fit(models.liu(group="sex"), table, method="laplace").diagnostics
        seconds = time.process_time() - started
        yield {
            "country": path.name[:3],
            "cpu_seconds": seconds,
            "reliable": found.reliable,
            "warnings": " ".join(found.warnings),
        }


def sweden():
    """Life expectancy at birth in 2023 and 30 years on. It falls if the trend has gone into a reverting term."""
    table = by_sex(third_party("hmd/SWE.csv.gz").query("1970 <= year <= 2023"), 1)
    for model in [models.liu(group="sex")]:
        fit = inlapy.fit(model, table, method="laplace")
        life = mortality.life_expectancy(fit, forecast=30).query("age == 0")
        for sex, own in life.set_index("year").groupby("sex")["mean"]:
            yield {
                "model": model.name,
                "sex": sex,
                "2023": own[2023],
                "2053": own[2053],
                "reliable": fit.diagnostics.reliable,
            }


def bavaria():
    table = third_party("bavaria.csv.gz", dtype={"region": str}).query("sex == 'female'")
    yield scored("small-area", models.small_area(), [table], 2014, graphs=graphs_of("bavaria"))[1]
    districts = [own for _, own in table.groupby("region")]
    yield scored("lee-carter, each district apart", models.lee_carter(), districts, 2014)[1]


def main():
    # The tables count the fits that were flagged.
    warnings.simplefilter("ignore", InlapyWarning)
    japan_study()
    publish("populations_australia", pd.DataFrame(australia()))
    publish("populations_countries", pd.DataFrame(countries()))
    publish("populations_sweden", pd.DataFrame(sweden()))
    publish("populations_bavaria", pd.DataFrame(bavaria()))


if __name__ == "__main__":
    main()
