"""Integration over free hyperparameters and inclusion patterns, against quadrature and enumeration."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from inlapy.latent import von_mises
from tests import dense, toys
from tests.dense import MAP, Block, Posterior, picks

# In posterior sd: the limit that the reference cases set for the mean of a predictor.
LARGEST_ERROR = 0.12


@pytest.mark.parametrize(
    "make",
    [
        toys.gaussian_walk,
        toys.noise_or_row_effects,
        toys.selected_slopes,
        toys.selected_walk,
        toys.selected_autoregression,
        pytest.param(partial(toys.selected_neighbours, 4), id="selected_neighbours"),
        pytest.param(partial(toys.selected_groups, 4), id="selected_groups"),
        pytest.param(partial(toys.shared_unit_vector, 1.5, 0.5, (0.8, 0.5, 0.3)), id="shared_unit_vector"),
        pytest.param(partial(toys.unit_vectors_by_group, 1.5, 0.5), id="unit_vectors_by_group"),
    ],
)
def test_the_posterior_and_the_evidence(make):
    toy = make()
    fit = toy.fit("laplace")
    assert fit.diagnostics.reliable
    assert toy.errors(fit).abs().max() < LARGEST_ERROR
    assert fit.log_evidence == pytest.approx(toy.log_evidence, abs=0.1)


@pytest.mark.parametrize("make", [toys.poisson_lognormal, toys.censored_negative_binomial])
def test_few_counts_on_the_edge_of_the_self_check(make):
    toy = make()
    fit = toy.fit("laplace")
    assert toy.errors(fit).abs().max() < LARGEST_ERROR
    assert fit.log_evidence == pytest.approx(toy.log_evidence, abs=0.1)


@pytest.mark.parametrize("seed", [1, 3], ids=["mode with a small size", "mode near Poisson"])
def test_overdispersion_that_the_family_or_the_row_effects_may_explain(seed):
    counts = np.random.default_rng(seed).poisson(60 * np.exp(0.45 * np.random.default_rng(seed + 9).normal(size=48)))
    log_sd, log_size, _ = toys.grid((-7, 0, 28), (0, 16, 32))
    scores, size = np.linspace(-5, 5, 61), np.exp(log_size)
    effects, sizes = np.exp(log_sd)[..., None] * scores, size[..., None]
    rows = [stats.nbinom.pmf(y, sizes, sizes / (sizes + 60 * np.exp(effects))) * stats.norm.pdf(scores) for y in counts]
    distance = np.sqrt(2 * (log_size - special.digamma(size)))
    prior = toys.penalised(log_sd) - 7 * distance + np.log((size * special.polygamma(1, size) - 1) / distance)
    masses = prior + sum(np.log(row.sum(axis=-1)) for row in rows)
    table = pd.DataFrame({"y": counts, "row": range(48), "n": 60})
    formula = "y ~ intercept(prior=normal(0, 1e-6)) + iid(row, name='e')"
    quantities = {("e", "", "sd"): log_sd, ("likelihood", "", "size"): log_size}
    toy = toys.Toy(formula, table, masses, quantities, {"family": "negative_binomial", "exposure": "n"})
    fit = toy.fit("laplace")
    assert fit.diagnostics.reliable
    assert toy.errors(fit).abs().max() < LARGEST_ERROR


@pytest.mark.parametrize("make", [toys.selected_neighbours, toys.selected_groups])
def test_inclusion_patterns_too_many_to_visit(make):
    toy = make()
    fit = toy.fit("laplace")
    assert fit.diagnostics.reliable
    assert toy.errors(fit).filter(like="inclusion").abs().max() < LARGEST_ERROR


TABLE = dense.table_of(r=range(8), repeat=range(2))
SPATIAL = np.linalg.pinv(dense.scaled(dense.icar(MAP)), 1e-12)
SHARES = (np.arange(16) + 0.5) / 16
LOGITS = np.linspace(-9, 9, 31)


@pytest.mark.parametrize(
    ("term", "values", "masses", "precision"),
    [
        (
            "ar1(r",
            np.tanh(LOGITS / 2),
            0.6 * stats.norm.pdf(LOGITS, 0, 0.15**-0.5),
            lambda rho: dense.ar1(np.arange(8), rho),
        ),
        ("leroux(r", SHARES, np.full(16, 1 / 16), lambda phi: (1 - phi) * np.eye(8) + phi * dense.icar(MAP)),
        (
            "bym2(r, phi=beta(2, 3)",
            SHARES,
            stats.beta.pdf(SHARES, 2, 3) / 16,
            lambda phi: np.linalg.inv((1 - phi) * np.eye(8) + phi * SPATIAL),
        ),
    ],
    ids=["ar1", "leroux", "bym2"],
)
def test_a_scale_and_a_shape_under_a_constraint(term, values, masses, precision):
    log_sds, design, level = np.linspace(-2, 1.6, 19), picks(TABLE["r"], range(8)), dense.intercept(TABLE)
    cells = [
        Posterior([level, Block("f", design, precision(value) * np.exp(-2 * log_sd), np.ones(8))], TABLE["y"])
        for value, log_sd in itertools.product(values, log_sds)
    ]
    priors = np.log(masses)[:, None] + toys.penalised(log_sds) + np.log(0.2)
    joint = np.array([cell.log_evidence for cell in cells]) + priors.ravel()
    weights, fit = special.softmax(joint), dense.fit_gaussian(f"{term}, name='f', sum=0)", TABLE)
    assert fit.log_evidence == pytest.approx(special.logsumexp(joint), abs=0.1)
    shapes, sds = np.array(list(itertools.product(values, np.exp(log_sds)))).T
    means, spreads = np.array([cell.effects["f"] for cell in cells]).transpose(1, 0, 2)
    for found, own, variances in (
        (fit.hyperparameters, np.column_stack([sds, shapes]), 0),
        (fit.effects["f"], means, spreads**2),
    ):
        sd = np.sqrt(weights @ ((own - weights @ own) ** 2 + variances))
        np.testing.assert_allclose((found["mean"] - weights @ own) / sd, 0, atol=LARGEST_ERROR)
        np.testing.assert_allclose(found["sd"], sd, 0.1)


def test_separate_scales_are_those_of_separate_fits():
    table = dense.table_of(s=["a", "b"], t=range(12))
    table["y"] *= np.where(table["s"] == "a", 1, 3)
    joint = dense.fit_gaussian("0 + rw1(t, name='f', sum=None, by=s, shared=False)", table)
    alone = [dense.fit_gaussian("0 + rw1(t, sum=None)", rows) for _, rows in table.groupby("s")]
    assert joint.log_evidence == pytest.approx(sum(fit.log_evidence for fit in alone), abs=0.05)
    for group, fit in zip("ab", alone, strict=True):
        mean, sd = fit.hyperparameters.iloc[0][["mean", "sd"]]
        assert joint.hyperparameters.loc[("f", group, "sd"), "mean"] == pytest.approx(mean, abs=LARGEST_ERROR * sd)


@pytest.mark.parametrize("size", [2, 3, 18, 101, 600])
@pytest.mark.parametrize("kappa", [1e-9, 0.01, 3, 500, 1e6, 1e11])
def test_the_normaliser_on_the_sphere(size, kappa):
    """The integral over the angle from the mean direction, times the area of the sphere of directions around it."""
    width = min(np.pi, 12 * np.sqrt(size / kappa)) / 4000
    angles = (np.arange(4000) + 0.5) * width
    falls = -2 * np.sin(angles / 2) ** 2
    heights = kappa * falls + (size - 2) * np.log(np.sin(angles))
    area = np.log(2) + (size - 1) / 2 * np.log(np.pi) - special.gammaln((size - 1) / 2)
    value, slope = von_mises.log_integral(kappa, size)
    assert value == pytest.approx(area + special.logsumexp(heights) + np.log(width), abs=1e-5)
    assert slope == pytest.approx(special.softmax(heights) @ falls, rel=1e-4)
