"""Behrens's simulation study (2022, chapter 5 and appendix A.3): eight models on four tables, by three engines."""

import numpy as np
import pandas as pd

from validation.problems import Problem
from validation.shared import publish, third_party

# Table 7: the first age group, the mean, the precisions of alpha, beta, kappa and epsilon, and whether it has zeros.
TABLES = {
    "Full.1": (0, -9.83, (1.96, 202, 338, 420), True),
    "Reduced.1": (9, -6.46, (6.01, 63.8, 455, 419), False),
    "Full.2": (0, -9.83, (1.96, 1262.5, 202.8, 420), False),
    "Reduced.2": (2, -9.83, (1.97, 174, 364, 419), False),
}
MODELS = ("G1lin", "G2lin", "G1", "G2", "P1lin", "P2lin", "P1", "P2")


def generate(name):
    """The first seed whose table is as the thesis describes it: with or without zeros, and Full.2's beta positive."""
    first, mean, precisions, has_zeros = TABLES[name]
    table = third_party("germany_cancer.csv").query(f"site == 'lung' and sex == 'male' and age >= {5 * first}")
    (ages, age), (years, year) = (np.unique(table[column], return_inverse=True) for column in ("age", "year"))
    for seed in range(1000):
        rng = np.random.default_rng([seed, list(TABLES).index(name)])
        sizes = len(ages), len(ages), len(years), len(table)
        alpha, beta, kappa, epsilon = (
            rng.normal(0, tau**-0.5, size) for tau, size in zip(precisions, sizes, strict=True)
        )
        alpha, kappa, beta = np.cumsum(alpha), np.cumsum(kappa), beta - beta.mean() + 1 / len(ages)
        eta = mean + (alpha - alpha.mean())[age] + beta[age] * (kappa - kappa.mean())[year] + epsilon
        deaths = rng.poisson(table["exposure"] * np.exp(eta))
        if (deaths == 0).any() == has_zeros and (name != "Full.2" or (beta > 0).all()):
            return table[["age", "year", "exposure"]].assign(deaths=deaths, log_rate=eta)
    raise RuntimeError(f"No seed gives a table like {name}.")


def problem(model, name, data):
    """Fixed precisions are the table's own, except kappa's, which the thesis sets to 336, or to 30 in a product."""
    linear, (alpha, beta, _, epsilon) = model.endswith("lin"), TABLES[name][2]
    priors = [f"fixed(precision={tau})" for tau in (alpha, beta, 336 if linear else 30, epsilon)]
    if model[1] == "2":
        priors = [f"gamma(1, {rate})" for rate in (5e-5, 5e-5, 0.005, 5e-5)]
    terms = f"0 + rw1(age, name='alpha', sum=None, scale=False, prior={priors[0]}) + "
    terms += "" if linear else f"iid(age, name='beta', sum=1, prior={priors[1]}) * "
    terms += f"rw1(year, name='kappa', scale=False, prior={priors[2]})"
    if model[0] == "G":
        return Problem(f"{model} on {name}", f"log_rate ~ {terms}", data, {"family": f"gaussian(prior={priors[3]})"})
    formula = f"deaths ~ {terms} + iid(age, year, name='epsilon', prior={priors[3]})"
    return Problem(f"{model} on {name}", formula, data, {"exposure": "exposure"})


def problems():
    for name in TABLES:
        data = generate(name)
        for model in MODELS:
            yield problem(model, name, data)


def measure(comparison):
    summary = comparison.summary
    return {
        "difference": summary["difference"].abs().max(),
        "narrowest": summary["narrowest"].min(),
        "widest": summary["widest"].max(),
        "within": comparison.within_limits,
        "flagged": not comparison.approximate.diagnostics.reliable,
    }


def main():
    rows = []
    for each in problems():
        row = {"problem": each.name, "mcmc_ess": round(each.mcmc().diagnostics.min_ess)}
        for method in ("linearized", "laplace"):
            row |= {f"{method}_{name}": value for name, value in measure(each.beside_mcmc(method)).items()}
        rows.append(row)
    table = pd.DataFrame(rows)
    publish("behrens_study", table)
    within, missed = table["laplace_within"], ~table["laplace_within"] & ~table["laplace_flagged"]
    print(
        f"Laplace is within the limits in {within.sum()} of {len(table)} cells, and silently outside in {missed.sum()}."
    )
    return bool(within.sum() >= 26 and not missed.any() and (table["mcmc_ess"] >= 2000).all())


if __name__ == "__main__":
    raise SystemExit(not main())
