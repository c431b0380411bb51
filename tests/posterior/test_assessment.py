import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inlapy
from inlapy import plots
from inlapy.families.family import FAMILIES, Family, Observations, read_family

pytestmark = pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning", "ignore::FutureWarning")
NORMAL = "y ~ intercept(prior=normal(0, 2)) + iid(g, prior=pc({}, 0.01)) + iid(row, prior=fixed(sd=0.3))"
NOISE = "gaussian(prior=fixed(sd=0.4))"


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"row": range(40), "g": rng.permutation(np.arange(40) % 12)}, index=range(140, 100, -1))
    effects = rng.normal(0, 0.6, 12)[table["g"]]
    return table.assign(y=effects + rng.normal(0, 0.5, 40), n=rng.poisson(8 * np.exp(effects)).astype(float))


def exact(rows, labels):
    """By dense conditioning on the other rows, and quadrature over the sd."""
    y, same = rows["y"].to_numpy(), np.equal.outer(rows["g"].to_numpy(), rows["g"].to_numpy())
    sds = np.linspace(0.02, 2.5, 60)
    whole = 4 + sds[:, None, None] ** 2 * same + 0.25 * np.eye(len(y))
    found = np.empty((len(y), 2))
    for row in range(len(y)):
        rest = labels != labels[row]
        among, across = whole[:, rest][:, :, rest], whole[:, row, rest]
        inverse = np.linalg.inv(among)
        weights = np.exp(np.log(0.01) * sds - (np.linalg.slogdet(among)[1] + inverse @ y[rest] @ y[rest]) / 2)
        gains = np.einsum("kij,kj->ki", inverse, across)
        normal = stats.norm(gains @ y[rest], np.sqrt(whole[:, row, row] - (gains * across).sum(axis=1)))
        found[row] = np.array([normal.pdf(y[row]), normal.cdf(y[row])]) @ weights / weights.sum()
    return np.log(found[:, 0]), found[:, 1]


@pytest.fixture(scope="module", params=["laplace", "mcmc"])
def normal(request, rows):
    return inlapy.fit(NORMAL.format(1), rows, NOISE, method=request.param, cores=1)


@pytest.mark.parametrize("groups", [None, "g"])
def test_leaving_out_agrees_with_dense_conditioning(normal, rows, groups):
    left = normal.leave_out(groups)
    log_cpo, pit = exact(rows, rows[groups or "row"].to_numpy())
    kept = ~left["flag"]
    limit = 0.02 if normal.diagnostics.method == "laplace" else 0.1
    assert left.index.equals(rows.index) and kept.mean() > 0.8
    np.testing.assert_allclose(left["log_cpo"][kept], log_cpo[kept], atol=limit)
    np.testing.assert_allclose(left["pit"][kept], pit[kept], atol=limit / 2)


def test_suppressed_and_missing_counts_agree_with_quadrature(rows):
    table = rows.assign(n=rows["n"].mask(rows["row"] < 2), n_low=np.where(rows["row"] == 0, 1, np.nan))
    table["n_high"] = table["n_low"] + 4
    left = inlapy.fit("n ~ 1", table, "negative_binomial(size=fixed(3))", method="laplace").leave_out()
    counts = stats.nbinom(3, 3 / (3 + np.exp(np.linspace(1, 4, 400))[:, None]))
    high = table["n"].fillna(5).to_numpy()
    each = counts.cdf(high) - counts.cdf(table["n"].fillna(1).to_numpy() - 1)
    each[:, 1] = 1
    without = each.prod(axis=1, keepdims=True) / each
    without /= without.sum(axis=0)
    known = np.arange(40) != 1
    np.testing.assert_allclose(left["log_cpo"][known], np.log((without * each).sum(axis=0))[known], atol=0.02)
    np.testing.assert_allclose(left["pit"][known], (without * counts.cdf(high)).sum(axis=0)[known], atol=0.005)
    assert left.iloc[1, :3].isna().all() and not left["flag"].any()


def test_zeros_with_negative_weights_agree_with_quadrature(rows):
    table = rows.assign(n=np.random.default_rng(1).poisson(2.5, 40) * (rows["row"] % 4 > 0))
    left = inlapy.fit("n ~ 1", table, "zero_inflated_poisson(zero_probability=0.25)", method="laplace").leave_out()
    counts = stats.poisson(np.exp(np.linspace(-1, 3, 400))[:, None])
    each = 0.25 * (table["n"].to_numpy() == 0) + 0.75 * counts.pmf(table["n"])
    without = each.prod(axis=1, keepdims=True) / each
    without /= without.sum(axis=0)
    np.testing.assert_allclose(left["log_cpo"], np.log((without * each).sum(axis=0)), atol=0.03)
    np.testing.assert_allclose(left["pit"], (without * (0.25 + 0.75 * counts.cdf(table["n"]))).sum(axis=0), atol=0.005)
    assert not left["flag"].any()


def test_a_row_that_alone_sets_a_hyperparameter_or_a_level_is_flagged(rows):
    table = rows.assign(n=np.where(rows["row"] == 3, 400, 8))
    with pytest.warns(inlapy.InlapyWarning, match="without a refit"):
        assert inlapy.fit("n ~ iid(row)", table, method="laplace").leave_out()["flag"].iloc[3]
    left = inlapy.fit("n ~ 1", rows.assign(all=1), method="laplace").leave_out("all")
    assert left["flag"].all() and left["log_cpo"].isna().all()


@pytest.mark.parametrize("name", sorted({kind.name for kind in FAMILIES.values() if kind.counts}))
def test_distribution_functions_add_up_the_density(name):
    data = Observations(np.array([0.0, 3, 9]), np.array([4.0, 7, 9]))
    kind, call = read_family(name)
    family = kind(call, data)
    eta, values = np.linspace(-2, 1, 6).reshape(2, 3), [0.4] * len(family.parameters)
    np.testing.assert_allclose(family.cumulative(data, eta, values), Family.cumulative(family, data, eta, values))


def test_sensitivity_agrees_with_a_refit(normal, rows):
    before = normal.effects_table()
    refit = inlapy.fit(NORMAL.format(1.5), rows, NOISE, method="laplace")
    base = inlapy.fit(NORMAL.format(1), rows, NOISE, method="laplace")
    moves = (refit.effects_table()["mean"] - base.effects_table()["mean"]).abs() / before["sd"]
    shift = ((refit.hyperparameters["q50"] - base.hyperparameters["q50"]) / base.hyperparameters["sd"]).item()
    found = normal.prior_sensitivity(1.5).iloc[1]
    limit = 0.025 if normal.diagnostics.method == "laplace" else 0.07
    assert not found["flag"] and shift > 0.1
    assert found["shift"] == pytest.approx(shift, abs=limit)
    assert found["effect_shift"] == pytest.approx(moves.max(), abs=limit)
    assert normal.prior_sensitivity(30)["flag"].iloc[0]


def test_bad_arguments_are_named(rows):
    fit = inlapy.fit("n ~ 1", rows.assign(gap=rows["g"].mask(rows["row"] == 2)), method="laplace")
    for groups, message in [("gg", "Unknown column"), (3, "name of a column"), ("gap", "every row's group")]:
        with pytest.raises(inlapy.InputError, match=message):
            fit.leave_out(groups)
    with pytest.raises(inlapy.InputError, match="above 1"):
        fit.prior_sensitivity(1)
    assert fit.prior_sensitivity().empty


def test_the_histogram_spreads_a_count_and_leaves_out_flagged_rows():
    table = pd.DataFrame({"pit_below": [0, 0.9, 0.3], "pit": [0.5, 0.9, 0.3], "flag": [False, False, True]})
    assert [bar.get_height() for bar in plots.pit(table, bins=4).axes[0].patches] == pytest.approx([1, 1, 0, 2])


def test_arviz_cross_validates_checks_and_saves(rows, tmp_path):
    arviz = pytest.importorskip("arviz")
    table = rows.assign(n=rows["n"].mask(rows["row"] == 0))
    fit = inlapy.fit("n ~ I(g / 12)", table, "negative_binomial", method="laplace")
    exported = fit.to_arviz()
    loo = arviz.loo(exported, pointwise=True)
    is_old = arviz.__version__.startswith("0.")
    np.testing.assert_allclose(loo.loo_i if is_old else loo.elpd_i, fit.leave_out()["log_cpo"].dropna(), atol=0.15)
    np.testing.assert_array_equal(exported.observed_data["n"], table["n"].dropna())
    assert exported.posterior_predictive["n"].shape == (1, 1000, 39)
    if is_old:
        exported.to_netcdf(str(tmp_path / "fit.nc"))
        assert arviz.from_netcdf(tmp_path / "fit.nc").log_likelihood.equals(exported.log_likelihood)
