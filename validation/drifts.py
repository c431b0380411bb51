"""Net and local drifts under `apc`, beside those of the National Cancer Institute's tool on its three examples."""

import pandas as pd

import inlapy
from inlapy import mortality
from validation.shared import publish, third_party


def beside_nci(example: str, table: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(columns={"events": "deaths", "population": "exposure", "width": "age_width"})
    fit = inlapy.fit(inlapy.models.apc(), table.drop(columns="example"))
    ours = mortality.drifts(fit)[["age", "q50", "q025", "q975"]]
    theirs = results[(results["example"] == example) & results["quantity"].isin(["NetDrift", "LocalDrifts"])]
    # NCI labels an age group by its middle.
    theirs = theirs.assign(age=theirs["at"] - table["age_width"].iloc[0] / 2)[["age", "estimate", "lower", "upper"]]
    both = ours.astype(float).merge(theirs, on="age", how="outer", validate="1:1")
    both = both.assign(inside=both["q50"].between(both["lower"], both["upper"]), reliable=fit.diagnostics.reliable)
    both.insert(0, "example", example)
    return both.rename(columns={"estimate": "nci", "lower": "nci_low", "upper": "nci_high"})


def main() -> bool:
    results = third_party("nci_apc_results.csv")
    examples = third_party("nci_apc_examples.csv").groupby("example", sort=False)
    table = pd.concat([beside_nci(name, own, results) for name, own in examples])
    publish("drifts", table)
    return bool(table.loc[table["age"].isna(), "inside"].all())


if __name__ == "__main__":
    raise SystemExit(not main())
