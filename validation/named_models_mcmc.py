"""Every model for one population beside MCMC, on Danish men in 5-year age groups from 55 to 89, 1993-2012."""

import warnings

import pandas as pd

import inlapy
from inlapy.models import catalogue
from validation.named_models import single_population_models
from validation.shared import publish


def table():
    men = inlapy.datasets.load("denmark_mortality").query("sex == 'male' and 55 <= age <= 89 and year >= 1993")
    return men.assign(age=men["age"] // 5 * 5).groupby(["age", "year"], as_index=False)[["deaths", "exposure"]].sum()


def compare(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inlapy.InlapyWarning)
        comparison = inlapy.validate(catalogue.build(name, {}), table(), cores=1)
    checks = comparison.mcmc.diagnostics
    return comparison.summary.reset_index().assign(
        self_check=comparison.approximate.diagnostics.reliable, mcmc_reliable=checks.reliable, min_ess=checks.min_ess
    )


def main():
    found = pd.concat({name: compare(name) for name in single_population_models()}, names=["model"])
    publish("named_models_mcmc", found.reset_index("model"))


if __name__ == "__main__":
    main()
