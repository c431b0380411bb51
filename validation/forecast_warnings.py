"""Do absurd forecasts get a warning, and sensible ones none?

The thresholds were chosen on the tables marked "choice", and then tried on those marked "check". The formulas are
written out, so that a change to a named model does not change the cases.
"""

import warnings

import numpy as np
import pandas as pd

import inlapy
from inlapy.posterior.fit import internals
from inlapy.posterior.plausibility.breaks import on_table
from inlapy.posterior.plausibility.panel import Panel
from validation.shared import publish, shared_path, third_party

# Release 0.1's projection, whose changes of slope last too long.
LASTING_SLOPES = """deaths ~ 0
  + rw1(age, name='alpha', sum=None, prior=pc(3, 0.01), drift=normal(0, 2))
  + rw1(year, name='kappa', drift=True, scale=False, prior=gamma(1, 0.0002))
  + surface(age, year, name='delta', spacing=8, step=2, reach=25, prior=gamma(1, 0.0006))
  + surface(age, year, name='omega', spacing=20, step=5, reach=40, memory=40, prior=gamma(6, 0.001))
  + rw1(year - age, name='gamma', scale=False, prior=gamma(1, 0.0004))
  + iid(age, year, name='epsilon', prior=gamma(1, 0.0002))"""
# Release 0.1's li-lee, whose trend can end up in the term that reverts to its mean.
REVERTING_TREND = """deaths ~ 0
  + rw1(age, name='alpha', sum=None, prior=pc(3, 0.01))
  + ar1(age, name='alpha_own', by=sex, rho=uniform(0, 1))
  + rw1(age, name='beta', mean=1, weights=deaths) * rw1(year, name='kappa', drift=True)
  + rw1(age, name='beta_own', mean=1, weights=deaths, by=sex)
    * ar1(year, name='kappa_own', by=sex, rho=uniform(0, 1), prior=pc(0.3, 0.01), sum=0)
  + iid(age, year, name='epsilon', by=sex)"""
W = "I((120 - age) / 80)"
STEADY_OLD_AGES = f"""deaths ~ 0 + rw1(age, name='alpha', sum=None, prior=fixed(sd=1.2), drift=normal(0, 2))
  + {W} * rw1(year, name='kappa', drift=normal(-0.027, 0.005), scale=False, prior=gamma(1, 0.0002))
  + {W} * surface(age, year, name='delta', spacing=10, step=2, reach=15, prior=gamma(1, 0.0006))
  + {W} * surface(age, year, name='omega', spacing=20, step=5, reach=40, memory=30, prior=fixed(sd=0.012))
  + iid(age, year, name='epsilon', prior=gamma(1, 0.0002))"""
FADING_TREND = """deaths ~ 0 + rw1(age, name='alpha', sum=None, prior=pc(3, 0.01), drift=normal(0, 2))
  + rw1(year, name='kappa', scale=False, prior=pc(0.03, 0.05))
  + surface(age, year, name='omega', spacing=40, step=3, reach=80, memory=12, prior=gamma(6, 0.0018))
  + rw1(year - age, name='gamma', scale=False, prior=gamma(1, 0.0004))
  + iid(age, year, name='epsilon', prior=gamma(1, 0.0002))"""
CURVED_TREND = "deaths ~ C(age) + I((year - 2000) / 10) + I(((year - 2000) / 10)**2) + iid(age, year)"
PLAIN = "deaths ~ rw1(age, prior=fixed(sd=2)) + rw1(year, prior=fixed(sd=0.3))"
ABRIDGED = np.r_[0, 1, 5:100:5]


def nation(name, abridged=False):
    country, sex = name.split()
    table = third_party(f"hmd/{country}.csv.gz")
    table = table[(table["sex"] == sex) & table["year"].between(1970, 2019)]
    if abridged:
        table = table.assign(age=ABRIDGED[np.searchsorted(ABRIDGED, table["age"], side="right") - 1])
    return table.groupby(["age", "year"], as_index=False)[["deaths", "exposure"]].sum()


def cancers(file, count, first=0):
    """Evenly spread over the series with three cases a year, each in its last 30 years."""
    groups = third_party(f"cancer/{file}.csv.gz").groupby(["site", "sex"])
    series = [(key, own) for key, own in groups if own["deaths"].sum() >= 3 * own["year"].nunique()]
    for key, own in series[first :: len(series) // count][:count]:
        yield " ".join([file, *key]), own[own["year"] > own["year"].max() - 30]


def provinces(*names):
    table = third_party("spain_suicide.csv", dtype={"region": str})
    for name in names:
        yield f"Spanish suicides {name}", table[table["region"] + " " + table["sex"] == name]


def choice():
    """Each case is the kind of model, the table's name, the table, the model and the horizon."""
    england = third_party("england_wales_male.csv").query("55 <= age <= 89")
    sweden = third_party("hmd/SWE.csv.gz").query("1970 <= year <= 2023 and age <= 100")
    yield "lasting slopes", "USA male", nation("USA male"), LASTING_SLOPES, 51
    yield "lasting slopes", "SWE female", nation("SWE female", True), LASTING_SLOPES, 51
    for name in ("NLD male", "EST male", "HUN male", "POL male", "DNK female", "JPN female"):
        yield "curved trend", name, nation(name, True), CURVED_TREND, 51
    for name in ("USA male", "EST male"):
        yield "cbd at all ages", name, nation(name, True), inlapy.models.cbd(), 5
    yield "reverting trend", "SWE by sex", sweden, REVERTING_TREND, 50
    yield "apc", "England and Wales 55-89", england, inlapy.models.apc(), 50
    for name, table in provinces("42 female", "44 male", "05 female"):
        yield "apc", name, table, inlapy.models.apc(), 10
    for name in ("USA male", "ISL female", "EST male"):
        yield "steady old ages", name, nation(name), STEADY_OLD_AGES, 51
    yield "lee-carter", "England and Wales 55-89", england, inlapy.models.lee_carter(), 50
    for name, table in (*cancers("saarland", 14), *cancers("nordcan", 8)):
        yield "fading trend", name, table, FADING_TREND, 20


def check():
    for name in ("JPN female", "HUN male", "LUX male", "NLD female"):
        yield "steady old ages", name, nation(name), STEADY_OLD_AGES, 51
    men, women = ("BEL", "ESP", "GBR", "POL"), ("DNK", "FRA", "NZL", "PRT")
    for name in (*(f"{own} male" for own in men), *(f"{own} female" for own in women)):
        table = nation(name, True)
        yield "steady old ages", name, table, STEADY_OLD_AGES, 51
        yield "lasting slopes", name, table, LASTING_SLOPES, 51
        yield "lee-carter", name, table, inlapy.models.lee_carter(), 51
        yield "cbd at all ages", name, table, inlapy.models.cbd(), 5
    for name in ("BEL male", "ESP male", "GBR male", "FRA female", "NZL female", "PRT female"):
        yield "curved trend", name, nation(name, True), CURVED_TREND, 51
    for name, table in (*cancers("japan", 10), *cancers("liver_registries", 10)):
        yield "fading trend", name, table, FADING_TREND, 20
    for name, table in provinces("40 female", "34 male", "16 female", "19 female"):
        yield "apc", name, table, inlapy.models.apc(), 10


def first_warning(table, model, horizon):
    with warnings.catch_warnings(action="ignore"):
        fit = inlapy.fit(model, table, exposure="exposure", method="laplace")
    with warnings.catch_warnings(record=True, action="always", category=inlapy.InlapyWarning) as caught:
        fit.sample(2, fit.future_rows(horizon))
    return str(caught[0].message).splitlines()[1].split(". ")[0] if caught else ""


def real_series():
    """Every national series, ending before, in and after the pandemic, and every registry's."""
    for path in sorted(shared_path("data/third_party/hmd").glob("*.csv.gz")):
        for sex, own in pd.read_csv(path).query("year >= 1970 and age <= 100").groupby("sex"):
            for end in own["year"][own["year"] >= 2019].unique():
                yield "nations", f"{path.name[:3]} {sex} to {end}", own[own["year"] <= end]
    for file in ("japan", "liver_registries", "nordcan", "saarland"):
        for key, own in third_party(f"cancer/{file}.csv.gz").groupby(["site", "sex"]):
            if own["deaths"].sum() >= 3 * own["year"].nunique():
                yield "cancers", " ".join([file, *key]), own


def breaks_in(table):
    """These rules read the counts, so a plain model serves."""
    with warnings.catch_warnings(action="ignore"):
        fit = inlapy.fit(PLAIN, table, exposure="exposure", method="laplace")
    panel = Panel(internals(fit).approximation, "year")
    return " ".join(finding.problem for own in panel.populations for finding in on_table(own, panel))


def breaks():
    """As each series stands, and with 30% of its last year's events taken away, or one cell's multiplied by ten."""
    rng, slips = np.random.default_rng(0), np.random.default_rng(1)
    for kind, name, table in real_series():
        is_last = table["year"] == table["year"].max()
        late = table["deaths"].where(~is_last, rng.binomial(table["deaths"].fillna(0).round().astype(int), 0.7))
        about = {"kind": kind, "table": name, "last_events": table["deaths"][is_last].sum()}
        cell = slips.choice(table.index[(table["deaths"] >= 1) & (table["exposure"] > 0)])
        slipped = table["deaths"].where(table.index != cell, 10 * table["deaths"])
        yield about | {
            "warning": breaks_in(table),
            "incomplete_found": bool(breaks_in(table.assign(deaths=late))),
            "slipped_events": table["deaths"][cell],
            "slip_found": bool(breaks_in(table.assign(deaths=slipped))),
        }


def main():
    publish("forecast_breaks", pd.DataFrame(breaks()))
    rows = [
        {"part": part.__name__, "model": kind, "table": name, "warning": first_warning(*case)}
        for part in (choice, check)
        for kind, name, *case in part()
    ]
    table = pd.DataFrame(rows)
    publish("forecast_warnings", table)
    print((table["warning"] != "").groupby([table["part"], table["model"]]).agg(["sum", "size"]))


if __name__ == "__main__":
    main()
