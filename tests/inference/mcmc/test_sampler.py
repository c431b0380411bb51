"""The sampler's moves one at a time, its repeatability and budget, and when `auto` turns to it."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inlapy
from inlapy.fitting import build_model
from inlapy.inference import laplace
from inlapy.inference.mcmc import chain, engine, nuts
from inlapy.inference.mcmc.proposals import Proposals
from inlapy.inference.mcmc.whitening import Whitening, dimension
from inlapy.support.threads import quiet_numerics
from tests import dense, toys

ONE_EVENT = pd.DataFrame({"y": [0, 1, 0]})


def test_the_draws_depend_on_the_seed_and_not_on_the_cores(monkeypatch):
    monkeypatch.setattr(engine, "WORTH_SHARING", 0.0)
    table = dense.table_of(t=range(5))
    one, two, other = (
        dense.fit_gaussian("iid(t)", table, method="mcmc", ess=50, cores=cores, seed=seed).sample(100, seed=0).eta
        for cores, seed in ((1, 0), (2, 0), (1, 1))
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not np.allclose(one, other)


def test_chains_stop_at_the_budget_and_say_so():
    with pytest.warns(inlapy.InlapyWarning, match="did not converge within the budget of 0.5"):
        found = inlapy.fit("y ~ 1", ONE_EVENT, method="mcmc", ess=100_000, budget=0.5, cores=1).diagnostics
    assert not found.converged
    assert not found.reliable
    assert found.details["work"] < 2 * 0.5


def test_auto_keeps_a_good_approximation():
    found = inlapy.fit("y ~ 1", ONE_EVENT + 100).diagnostics
    assert (found.method, found.reliable, found.warnings) == ("laplace", True, [])


def test_auto_samples_when_the_check_fails_and_says_so():
    found = toys.shared_unit_vector().fit("auto").diagnostics
    assert (found.method, found.reliable) == ("mcmc", True)
    assert found.min_ess >= 400
    assert "self-check" in found.notes[0]


def test_auto_without_the_budget_returns_the_flagged_approximation():
    with pytest.warns(inlapy.InlapyWarning, match="budget="):
        lone_events = pd.DataFrame({"y": [0, 1] * 60, "row": range(120)})
        found = inlapy.fit("y ~ iid(row, prior=fixed(sd=3))", lone_events, budget=0.001).diagnostics
    assert (found.method, found.reliable) == ("laplace", False)


@pytest.mark.parametrize(
    ("make", "arguments", "good"),
    [
        (toys.poisson, [(0, 1, 0)], True),
        (toys.poisson, [(30, 41, 28)], True),
        (toys.binomial, (1, 12), True),
        (toys.binomial, (1, 2), True),
        (toys.binomial, (40, 80), True),
        (toys.shared_unit_vector, (), False),
    ],
)
def test_the_self_check_tells_good_from_bad(make, arguments, good):
    toy = make(*arguments)
    fit = toy.fit("laplace")
    assert (toy.errors(fit).abs().max() < 0.12) == good
    assert fit.diagnostics.reliable == good


@pytest.fixture(scope="module", params=[2, 3], ids=["a map for each pattern", "one composite map"])
def prepared(request):
    """Row effects, a unit vector, constraints, point masses, and hyperparameters both shared and by group."""
    table = dense.table_of(s=range(request.param), age=range(3), t=range(5))
    table["y"] = np.round(np.exp(4 + (0.2 + 0.1 * table["age"]) * np.sin(table["t"] + table["s"]) + 0.1 * table["x"]))
    series = "drift=spike()" + ", slope=spike()" * (request.param > 2)
    formula = f"y ~ iid(age, norm=1) * rw1(t, by=s, shared=False, {series}) + iid(s, age, t)"
    with quiet_numerics():
        integral = laplace.approximate(build_model(formula, table)).integral
    return integral.regions[0].target, Proposals.of(integral.maps)


def jacobian(function, point, step=1e-6):
    return np.array(
        [(function(point + move) - function(point - move)) / (2 * step) for move in step * np.eye(len(point))]
    )


def test_each_map_is_inverted_exactly_and_knows_its_volume(prepared):
    (target, proposals), rng = prepared, np.random.default_rng(0)
    for own in proposals.mode_maps * 8:
        scores, included = 2 * rng.normal(size=proposals.size), rng.random(len(target.included)) < 0.5
        found, volume = own.scores(own.theta(scores, included), included)
        np.testing.assert_allclose(found, scores, atol=1e-6)
        slopes = jacobian(lambda moved, own=own, included=included: own.theta(moved, included), scores)
        assert volume == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-4)


def test_a_near_step_is_reversible_under_the_proposal(prepared):
    """If so, a fresh draw and its successor are exchangeable, and any feature is as likely to rise as to fall."""
    proposals, rng = prepared[1], np.random.default_rng(0)
    pairs = [(first := proposals.fresh(rng), proposals.near(first, 0.7, rng)) for _ in range(600)]
    features = np.array([[np.append(each.state, each.log_density) for each in pair] for pair in pairs])
    for change in (features[:, 1] - features[:, 0]).T:
        assert stats.binomtest(int((change > 0).sum()), int((change != 0).sum())).pvalue > 1e-4


def test_the_whitened_density_has_its_gradient_and_its_inverse(prepared):
    (target, proposals), rng = prepared, np.random.default_rng(0)
    located = proposals.fresh(rng)
    whitening = Whitening(target.including(located.included), located.theta, proposals.guess(located))
    position = rng.normal(size=dimension(target.model))
    gradient = whitening.density_and_gradient(position)[1]
    np.testing.assert_allclose(gradient, jacobian(whitening.log_density, position, 1e-5), atol=1e-5)
    point = whitening.point(position)
    again = whitening.point(whitening.position(point, rng))
    np.testing.assert_allclose(np.append(again.x, again.row_effects), np.append(point.x, point.row_effects), atol=1e-9)


def test_divergences_are_counted_after_a_restart(monkeypatch):
    """Every other transition of the first round diverges, but only one of the ten that each chain retains."""
    true_transition, calls = nuts.transition, itertools.count()
    length = chain.WARMUP + engine.SHORTEST_FIRST_ROUND

    def diverging(*arguments):
        state, transition = true_transition(*arguments)
        number, iteration = divmod(next(calls), length)
        divergent = number < engine.CHAINS and iteration % 2 == 0 and iteration < length - 8
        return state, replace(transition, divergent=divergent)

    monkeypatch.setattr(nuts, "transition", diverging)
    fit = toys.poisson().fit("mcmc", ess=50)
    marked = fit._approximation.statistics[..., chain.STATISTICS.index("divergent")]
    assert fit.diagnostics.details["divergences"] == marked.sum() == engine.CHAINS
