"""The priors that link the inclusion of coefficients, against closed forms and plain simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from inlapy.errors import InlapyError
from inlapy.fitting import build_model

ROW = {0: [1], 1: [0, 2], 2: [1, 3], 3: [2]}
TABLE = pd.DataFrame({"r": np.repeat(range(4), 2), "t": [0.0, 1] * 4, "y": 1}).eval("wealth = r ** 2\nwet = r % 2")


def selection_of(term, table=TABLE):
    return build_model(f"y ~ 0 + {term}", table, graphs={"g": ROW}).selection


@pytest.mark.parametrize(
    "term", ["linear(t, by=r, prior=spike(beta(0.5, 2), 1))", "C(r, prior=spike(beta(0.5, 2), 1))"]
)
def test_a_beta_prior_makes_the_count_of_inclusions_beta_binomial(term):
    selection = selection_of(term)
    for count in range(5):
        exact = special.betaln(0.5 + count, 2 + 4 - count) - special.betaln(0.5, 2)
        assert selection.log_prior(np.arange(4) < count) == pytest.approx(exact, abs=0.05)


def test_the_gibbs_sweep_and_the_prior_agree_with_simulation():
    """With a beta prior, a graph and two covariates at once. Given a pattern, the chains must reach its posterior."""
    selection = selection_of("linear(t, by=r, prior=spike(beta(2, 0.7), 1, graph=g, covariates=wealth + wet))")
    rng, draws = np.random.default_rng(1), 200_000
    values, vectors = np.linalg.eigh(np.eye(4, k=1) + np.eye(4, k=-1))
    tau = rng.uniform(1 / values[0], 1 / values[-1], (draws, 1))
    covariates = stats.zscore(TABLE.groupby("r")[["wealth", "wet"]].first().to_numpy())
    centres = special.ndtri(rng.beta(2, 0.7, (draws, 1))) + rng.normal(size=(draws, 2)) @ covariates.T
    chances = special.ndtr(2**0.5 * centres + rng.normal(size=(draws, 4)) / np.sqrt(1 - tau * values) @ vectors.T)
    for pattern in itertools.islice(itertools.product((False, True), repeat=4), 0, None, 6):
        weights = np.where(pattern, chances, 1 - chances).prod(axis=1)
        assert selection.log_prior(np.array(pattern)) == pytest.approx(np.log(weights.mean()), abs=0.08)
        state, included = selection.first_chances(1000), np.tile(pattern, (1000, 1))
        for _ in range(40):
            state = selection.redraw(state, included, rng)
        np.testing.assert_allclose(special.ndtr(state.means).mean(axis=0), weights @ chances / weights.sum(), atol=0.03)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("linear(t, by=r, prior=spike(0.5, 1, covariates=t))", "'t' of spike.. must have one value for each 'r'"),
        ("linear(t, by=r, prior=spike(0.5, 1, covariates=y))", "the same for every 'r'"),
        ("linear(t, by=r, prior=spike(0.5, 1, covariates=absent))", "absent"),
        ("linear(t, prior=spike(0.5, 1, covariates=wealth))", "groups of by="),
        ("linear(t, by=r, prior=spike(beta(0.01, 1), 1))", "a and b lie between"),
    ],
)
def test_bad_priors_are_refused(term, message):
    with pytest.raises(InlapyError, match=message):
        selection_of(term)


def test_a_covariate_may_be_empty_in_some_of_a_groups_rows_but_not_in_all():
    term, pattern = "linear(t, by=r, prior=spike(0.5, 1, covariates=wealth))", np.arange(4) > 1
    gaps = TABLE.assign(wealth=TABLE["wealth"].where(TABLE["t"] == 0))
    assert selection_of(term, gaps).log_prior(pattern) == selection_of(term).log_prior(pattern)
    with pytest.raises(InlapyError, match="one value for each 'r'"):
        selection_of(term, TABLE.assign(wealth=TABLE["wealth"].where(TABLE["r"] != 2)))
