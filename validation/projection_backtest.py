"""The default model's forecasts of single cells beside Lee-Carter's, on national series, short ones and cancers."""

import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd

import inlapy
from validation.shared import publish, third_party

MODELS = ["projection", "lee-carter"]
OLDEST = 89


def grouped(table, years=1):
    """Ages 0, 1-4, 5-9 and so on, in periods of this many years."""
    ages = np.where(table["age"] < 5, np.minimum(table["age"], 1), table["age"] // 5 * 5)
    cells = table.assign(age=ages, year=table["year"] // years * years).groupby(["age", "year"], as_index=False)
    return cells[["deaths", "exposure"]].sum()


def split(table, columns, first, last):
    table = table[(table["age"] <= OLDEST) & table["year"].between(first, last)]
    return {" ".join(key): own.drop(columns=columns) for key, own in table.groupby(columns)}


def studies():
    """Each is (name, series by name, periods held out)."""
    hmd, cancers = third_party("hmd_countries.csv.gz"), third_party("germany_cancer.csv")

    def national(first, last, regroup=lambda table: table):
        return {name: regroup(table) for name, table in split(hmd, ["country", "sex"], first, last).items()}

    yield "HMD 1970-2004, to 2019", national(1970, 2019), 15
    yield "HMD age groups 1960-1989, to 2004", national(1960, 2004, grouped), 15
    yield "HMD age groups 1998-2009, to 2019", national(1998, 2019, grouped), 10
    yield "HMD 5-year periods 1960-1999, to 2014", national(1960, 2014, lambda table: grouped(table, 5)), 3
    german = split(cancers[cancers["site"] != "stomach_and_lung"], ["site", "sex"], 1999, 2016)
    yield "German cancers 1999-2010, to 2016", german, 6
    testis = inlapy.datasets.load("denmark_testis_cancer").rename(columns={"cases": "deaths"})
    yield "Danish testis cancer 1943-1981, to 1996", {"testis": grouped(testis)}, 15
    yield "HMD age groups 1975-1994, to 2014", national(1975, 2014, grouped), 20
    yield "HMD age groups 2005-2010, to 2015", national(2005, 2015, grouped), 5
    old = national(1975, 2009, lambda table: table[table["age"] >= 60])
    yield "HMD ages 60-89 1975-1999, to 2009", old, 10
    yield from further_checks()


def further_checks():
    australia = third_party("australia.csv.gz").dropna()
    states = split(australia[australia["region"].isin(["NSW", "VIC", "SA", "TAS"])], ["region", "sex"], 1965, 2003)
    yield "Australian states 1965-1993, to 2003", {name: grouped(own) for name, own in states.items()}, 10
    suicides = third_party("spain_suicide.csv").groupby(["sex", "age", "year"], as_index=False)[["deaths", "exposure"]]
    yield "Spanish suicides 2010-2017, to 2022", split(suicides.sum(), ["sex"], 2010, 2022), 5


def run(series, holdout):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inlapy.InlapyWarning)
        results = {name: inlapy.backtest(MODELS, table, holdout, method="laplace") for name, table in series.items()}
    return pd.concat({name: result.scores for name, result in results.items()}, names=["series"]).reset_index()


def classical(series):
    """Maximum-likelihood Lee-Carter, where its package is installed."""
    if not find_spec("pystmomo"):
        return []
    from validation.peers.classical_backtest import score

    rng = np.random.default_rng(0)
    rows = [{"series": name, "model": "classical", **score(table, rng)} for name, table in series.items()]
    return [pd.DataFrame(rows).rename(columns={"crps": "crps_log"})]


def main():
    summaries = []
    for place, (name, series, holdout) in enumerate(studies()):
        scores = pd.concat([run(series, holdout), *([] if place else classical(series))])
        if not place:
            publish("projection_hmd", scores[["series", "model", "coverage", "crps_log", "dss", "reliable"]])
        summary = scores.groupby("model", sort=False).agg(
            series=("series", "size"),
            reliable=("reliable", lambda own: own.sum(min_count=1)),
            coverage=("coverage", "mean"),
            least_coverage=("coverage", "min"),
            crps_log=("crps_log", "mean"),
        )
        summaries.append(pd.concat({name: summary}, names=["study"]).reset_index())
    publish("projection_backtest", pd.concat(summaries))


if __name__ == "__main__":
    main()
