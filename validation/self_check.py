"""The self-check's false alarms and misses, judged by MCMC on simulated and real tables."""

import itertools

import pandas as pd

from inlapy.inference.checks.self_check import LIMITS
from validation import behrens_study
from validation.problems import ESS, calibration_problems
from validation.shared import MissingData, publish

OUTCOMES = {(True, False): "passed", (True, True): "false alarm", (False, True): "caught", (False, False): "missed"}


def problems():
    try:
        study = list(behrens_study.problems())
    except MissingData as reason:
        print(f"Left out Behrens's study: {reason}")
        study = []
    return itertools.chain(study, calibration_problems())


def judge(problem):
    comparison = problem.beside_mcmc("laplace")
    diagnostics, worst = comparison.approximate.diagnostics, comparison.table.nlargest(1, "excess").iloc[0]
    alarms = [name for name, (limit, _) in LIMITS.items() if diagnostics.details.get(name, 0) > limit]
    return {
        "problem": problem.name,
        "outcome": OUTCOMES[comparison.within_limits, not diagnostics.reliable],
        "alarms": " ".join(alarms),
        "worst_term": worst["term"],
        "difference": worst["difference"],
        "width_ratio": worst["width_ratio"],
        "excess": worst["excess"],
        "mcmc_ess": round(comparison.mcmc.diagnostics.min_ess),
    }


def main():
    table = pd.DataFrame(judge(problem) for problem in problems())
    publish("self_check", table)
    print(table["outcome"].value_counts().to_string())
    print(f"MCMC fell short of an ESS of {ESS} in {(table['mcmc_ess'] < ESS).sum()} of {len(table)} problems.")


if __name__ == "__main__":
    main()
