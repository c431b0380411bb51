"""Smoothed regressions against sums over the expected values, the chapter's null spaces and dense algebra."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg
from threadpoolctl import threadpool_limits

import inlapy
from inlapy.errors import DataError, InputError, UnidentifiedError
from inlapy.fitting import build_model

GROUPS, AGES, YEARS = list("abcd"), np.arange(30, 60, 5), np.arange(2000, 2009)
SHAPE = C, A, T = 4, 6, 9
EDGES = [("a", "b", 1.0), ("b", "c", 2.5), ("c", "d", 0.5), ("a", "c", 1.5)]
GRAPH = pd.DataFrame(EDGES, columns=["from", "to", "weight"])
INDICES = "group=g, age=age, time=year, name='beta'"


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(itertools.product(GROUPS, AGES, YEARS), columns=["g", "age", "year"])
    return rows.assign(
        gdp=np.repeat(rng.normal(size=(C, 1, T)), A, axis=1).ravel(),
        tobacco=np.where((rows["age"] >= 40) & (rows["g"] != "d"), rng.normal(size=len(rows)), np.nan),
        bar=np.log(rows["age"]) ** 2,
        w=rng.uniform(0.5, 2, len(rows)),
        y=np.log(rows["age"]) ** 2 - 0.02 * (rows["year"] - 2000) + rng.normal(0, 0.2, len(rows)),
    )


def formula(covariates, smooth, options=INDICES):
    return f"y ~ 0 + regressions({', '.join(filter(None, [covariates, options]))}, smooth={smooth})"


def prior_of(table, covariates, smooth, options=INDICES, graph=GRAPH):
    graphs = None if graph is None else {"graph": graph}
    return build_model(formula(covariates, smooth, options), table, "gaussian", graphs=graphs).terms[0].prior


def design(*columns):
    """Z, with each cross-section's own standardised covariates."""
    blocks = []
    for own in np.stack([np.reshape(column, (C * A, T)) for column in columns], axis=2).astype(float):
        own = own[:, ~np.isnan(own[0])]
        blocks.append(np.column_stack([np.ones(T), (own - own.mean(axis=0)) / own.std(axis=0)]))
    return linalg.block_diag(*blocks)


def changes(z, group=0, age=0, time=0, age_weights=None, time_weights=None):
    """Each weighted difference of mu = Z beta, as a row over beta."""
    mu = np.diff(np.diff(z.reshape(*SHAPE, -1), age, axis=1), time, axis=2)
    for axis, order, weights in ((1, age, age_weights), (2, time, time_weights)):
        if weights is not None:
            means = [np.prod(weights[i : i + order + 1]) ** (1 / (order + 1)) for i in range(len(weights) - order)]
            mu = np.moveaxis(np.moveaxis(mu, axis, -1) * np.sqrt(means), -1, axis)
    if group:
        mu = np.array([s**0.5 * (mu[GROUPS.index(c)] - mu[GROUPS.index(d)]) for c, d, s in EDGES])
    return mu.reshape(-1, z.shape[1])


def theta(z, rows):
    """Section 7.6.1, at sd = 1."""
    return ((z @ np.linalg.pinv(rows, rcond=1e-11)) ** 2).sum() / len(z)


def unit_precision(z, **orders):
    rows = changes(z, **orders)
    return theta(z, rows) * rows.T @ rows


def written(orders):
    return ", ".join(f"{axis}={order}" for axis, order in orders.items())


@pytest.mark.parametrize(("group", "age", "time"), list(itertools.product((0, 1), (0, 1, 3), (0, 1, 2))))
def test_a_penalty_is_the_direct_sum_over_expected_values(table, group, age, time):
    orders = {"group": group, "age": age, "time": time}
    z = design(table["year"], table["gdp"], table["tobacco"])
    prior, rows = prior_of(table, "year, gdp, tobacco", f"over({written(orders)})"), changes(z, **orders)
    matrix = prior.penalties.matrix(prior.weights([0.3])[0])
    for beta in np.random.default_rng(0).normal(size=(3, z.shape[1])):
        assert beta @ matrix @ beta == pytest.approx(theta(z, rows) / 0.3**2 * ((rows @ beta) ** 2).sum(), rel=1e-8)
    flat = prior.null_space().toarray()
    assert flat.shape[1] == np.linalg.matrix_rank(np.pad(flat, ((0, 0), (0, 1)))) == linalg.null_space(rows).shape[1]
    assert np.abs(rows @ flat).max(initial=0) < 1e-10


def test_weights_free_young_ages_and_skip_an_epidemic(table):
    table["calm"] = np.where(table["year"] == 2004, 0, table["year"] - 1995)
    smooth = "over(age=2, time=1, age_weights=I(age - 30), time_weights=calm)"
    z = design(table["year"], table["gdp"])
    expected = unit_precision(z, age=2, time=1, age_weights=AGES - 30, time_weights=table["calm"][:T].to_numpy())
    found = prior_of(table, "year, gdp", smooth).penalties.matrix(np.ones(1)).toarray()
    np.testing.assert_allclose(found, expected, atol=1e-9 * expected.max())
    assert not found[:3].any()


def test_uneven_ages_leave_a_line_in_age_free_and_weigh_curvature_by_length(table):
    ages = np.array([0, 1, 5, 10, 20, 40.0])
    one = table.query("g == 'a'").assign(age=np.repeat(ages, T))
    matrix = prior_of(one, "", "over(age=2)", "age=age, time=year", None).penalties.matrix(np.ones(1))
    assert np.abs(matrix @ ages).max() < 1e-9

    def curvature(f):
        return (np.diff(np.diff(f) / np.diff(ages)) ** 2 * 2 / (ages[2:] - ages[:-2])).sum()

    f, g = ages**2, np.sqrt(ages)
    assert (f @ matrix @ f) / (g @ matrix @ g) == pytest.approx(curvature(f) / curvature(g))


@pytest.mark.parametrize(
    ("covariates", "order", "dimension"), [("", 1, 1), ("", 2, 1), ("gdp", 1, 1), ("gdp", 2, 1), ("gdp, year", 2, 2)]
)
def test_the_five_null_spaces_over_time_of_section_7_1_1(table, covariates, order, dimension):
    prior = prior_of(table.query("g == 'a' and age == 30"), covariates, f"over(time={order})", "time=year", None)
    assert prior.null_space().shape[1] == dimension
    assert f"dimension {dimension}" in prior.notes()[0]
    assert any("Left out" in note for note in prior.notes()) == (not covariates)


@pytest.mark.parametrize(("edges", "islands"), [(GRAPH, 1), (GRAPH.iloc[[0, 2]], 2), (None, 1)])
@pytest.mark.parametrize(("covariates", "common"), [("gdp", 1), ("year, gdp", 2), ("year, log(year - 1876)", 3)])
def test_each_island_is_free_in_the_covariates_that_its_countries_share(table, edges, islands, covariates, common):
    prior = prior_of(table.query("age == 30"), covariates, "over(group=1)", "group=g, time=year", edges)
    assert prior.null_space().shape[1] == islands * common


@pytest.mark.parametrize(
    ("smooth", "dimension", "words"),
    [
        ("over(age=2) + over(time=2) + over(age=1, time=2)", 4 * C, "the level and year (linear in age, in each"),
        ("over(age=2) + over(time=2) + over(group=1)", 4, "year (linear in age, common to all populations)"),
        ("over(age=1, time=1)", C * (A + 2), "the level (of any shape over age, in each population)"),
        ("over(age=1, group=1)", 3 * (C + A - 1), "same at every age, in each population, or of any shape over age"),
        ("over(age=2) + over()", 0, "is proper"),
    ],
)
def test_the_null_space_is_described(table, smooth, dimension, words):
    prior = prior_of(table, "year, log(year - 1876)", smooth)
    assert prior.null_space().shape[1] == dimension
    assert words in prior.notes()[0]
    assert f"dimension {dimension}" in prior.notes()[0]
    assert "combination" not in prior.notes()[0]


@pytest.mark.parametrize("order", [1, 2, 4])
def test_null_spaces_survive_many_ages_and_nearly_collinear_covariates(order):
    rows = pd.DataFrame(itertools.product(range(100), YEARS), columns=["age", "year"]).assign(y=0.0)
    prior = prior_of(rows, "year, log(year)", f"over(age={order}) + over(time=2)", "age=age, time=year", None)
    assert prior.null_space().shape[1] == 2 * order


PENALTIES = [({"age": 2}, 0.3), ({"time": 2}, 4.0), ({"age": 1, "time": 1}, 0.1), ({"group": 1, "time": 1}, 0.5)]


def closed_form(table, z, precision):
    """The posterior of beta, and the log evidence with density 1 on the null space."""
    first = np.flatnonzero((z.sum(axis=0) > T - 1e-6) & (z.max(axis=0) == 1))
    mean = np.zeros(z.shape[1])
    mean[first] = table["bar"][::T]
    weights, residuals = table["w"].to_numpy() / 0.2**2, table["y"].to_numpy() - z @ mean
    hessian, pull = z.T * weights @ z + precision, z.T @ (weights * residuals)
    covariance, values = np.linalg.inv(hessian), np.linalg.eigvalsh(precision)
    positive = values[values > 1e-12 * values[-1]]
    twice = np.log(weights / (2 * np.pi)).sum() + np.log(positive).sum() - np.linalg.slogdet(hessian)[1]
    twice += (len(values) - len(positive)) * np.log(2 * np.pi) - weights @ residuals**2 + pull @ covariance @ pull
    return mean + covariance @ pull, covariance, twice / 2


def gaussian_fit(table, priors):
    smooth = " + ".join(f"over({written(own)}, prior={p})" for (own, _), p in zip(PENALTIES, priors, strict=True))
    text = formula("year, log(year - 1950), tobacco", smooth, f"{INDICES}, profile=bar")
    return inlapy.fit(text, table, "gaussian(prior=fixed(sd=0.2))", None, {"g": GRAPH}, "laplace", weights="w")


def test_a_gaussian_fit_with_fixed_sds_is_the_closed_form(table):
    z = design(table["year"], np.log(table["year"] - 1950), table["tobacco"])
    mean, covariance, evidence = closed_form(table, z, sum(unit_precision(z, **own) / sd**2 for own, sd in PENALTIES))
    fit = gaussian_fit(table.sample(frac=1, random_state=0), [f"fixed(sd={sd})" for _, sd in PENALTIES])
    np.testing.assert_allclose(fit.effects["beta"]["mean"], mean, atol=1e-7)
    np.testing.assert_allclose(fit.effects["beta"]["sd"], np.sqrt(covariance.diagonal()), rtol=1e-6)
    np.testing.assert_allclose(fit.fitted().sort_index()["eta_sd"], np.sqrt((z @ covariance * z).sum(axis=1)), 1e-6)
    assert fit.log_evidence == pytest.approx(evidence, abs=1e-5)
    assert fit.effects["beta"].index[-1] == ("d", 55, "log(year - 1950)")


def test_an_sd_with_a_prior_has_the_posterior_that_quadrature_gives(table):
    table["y"] += 0.1 * np.sin(table["age"]) * (table["year"] - 2004) / 3
    z = design(table["year"], np.log(table["year"] - 1950), table["tobacco"])
    units, sds = [unit_precision(z, **own) for own, _ in PENALTIES], np.geomspace(1e-3, 3, 60)
    rest = sum(unit / sd**2 for unit, (_, sd) in zip(units[1:], PENALTIES[1:], strict=True))
    logs = np.array([closed_form(table, z, rest + units[0] / sd**2)[2] for sd in sds]) + np.log(0.01) * sds
    density = np.exp(logs - logs.max())
    total, first, second = (integrate.simpson(density * sds**power, x=sds) for power in range(3))
    spread = np.sqrt(second / total - (first / total) ** 2)
    fit = gaussian_fit(table, ["pc(1, 0.01)", *(f"fixed(sd={sd})" for _, sd in PENALTIES[1:])])
    found = fit.hyperparameters.loc["beta", "", "sd_age"]
    assert found["mean"] == pytest.approx(first / total, abs=0.05 * spread)
    assert found["sd"] == pytest.approx(spread, rel=0.05)
    assert fit.log_evidence == pytest.approx(np.log(-np.log(0.01) * total) + logs.max(), abs=0.02)


@pytest.mark.parametrize("origin", [1876, 0])
def test_a_trend_and_a_log_trend_keep_their_digits(table, origin):
    one = table.query("g == 'a' and age == 30")
    text = formula(f"year, log(year - {origin})", "None", "time=year")
    found = inlapy.fit(text, one, "gaussian(prior=fixed(sd=0.2))", method="laplace").fitted()["eta_mean"]
    # Gram-Schmidt in rational arithmetic.
    columns = [np.array([*map(Fraction, own)]) for own in ([1] * T, YEARS.tolist(), np.log(YEARS - origin), one["y"])]
    for place, later in itertools.combinations(range(4), 2):
        done = columns[place]
        columns[later] = columns[later] - done * (done @ columns[later]) / (done @ done)
    np.testing.assert_allclose(found, one["y"] - columns[3].astype(float), atol=1e-8)


def test_penalties_that_run_ahead_cover_later_years_in_the_tables_units(table):
    early = table.query("year <= 2005")
    prior = prior_of(early, "year, gdp", "over(age=2, time=1)", f"{INDICES}, ahead=3")
    held = table["gdp"].where(table["year"] <= 2005).ffill()
    raw = np.stack([np.reshape(own, (C * A, T)) for own in (table["year"], held)], axis=2)
    scaled = (raw - raw[:, :6].mean(axis=1, keepdims=True)) / raw[:, :6].std(axis=1, keepdims=True)
    expected = unit_precision(linalg.block_diag(*(np.column_stack([np.ones(T), z]) for z in scaled)), age=2, time=1)
    np.testing.assert_allclose(prior.penalties.matrix(np.ones(1)).toarray(), expected, atol=1e-9 * expected.max())
    assert "last value of gdp" in prior.notes()[1]


def test_forecasts_replay_the_standardisation_and_name_missing_covariates(table):
    past, future = table.query("year <= 2006"), table.query("year > 2006").drop(columns=["y", "w"])
    fit = inlapy.fit(formula("year, gdp, tobacco", "None"), past, "gaussian(prior=fixed(sd=1e-4))", method="laplace")
    found = fit.forecast(2, future=future).set_index(["g", "age", "year"])["eta_mean"]
    for key, names in ((("a", 50), ["year", "gdp", "tobacco"]), (("d", 30), ["year", "gdp"])):
        old, new = (own.set_index(["g", "age"]).loc[key].assign(one=1) for own in (past, future))
        slopes = np.linalg.lstsq(old[["one", *names]], old["y"], rcond=None)[0]
        np.testing.assert_allclose(found.sort_index().loc[key], new[["one", *names]] @ slopes, atol=1e-4)
    for name in ("gdp", "tobacco"):
        for broken in (future.drop(columns=name), future.assign(**{name: future[name].where(future["year"] < 2008)})):
            with pytest.raises(DataError, match=name):
                fit.forecast(2, future=broken)
    with pytest.raises(DataError, match="fitted regression"):
        fit.predict(future.assign(age=62))


def test_absent_cells_ages_and_regions_are_filled_by_the_prior(table):
    gone = (table["age"] == 40) | (table["g"] == "d") | (table["year"] == 2003) | (table.index % 7 == 0)
    text = formula("year", "over(age=2) + over(group=1), prior=fixed(sd=0.2)")
    fits = [
        inlapy.fit(text, own, "gaussian(prior=fixed(sd=0.2))", graphs={"g": GRAPH}, method="laplace")
        for own in (table[~gone], table.assign(y=table["y"].mask(gone)))
    ]
    pd.testing.assert_frame_equal(fits[0].effects["beta"], fits[1].effects["beta"])


def test_zero_counts_are_refused_only_where_the_prior_is_flat(table):
    counts = table.assign(y=np.where(table["age"] == 30, 0, 5))
    with pytest.raises(UnidentifiedError, match="improper"):
        inlapy.fit(formula("year", "over(age=1, time=1)"), counts, method="laplace")
    assert inlapy.fit(formula("year", "over(age=2)"), counts, method="laplace").diagnostics.converged


@pytest.mark.parametrize(
    ("covariates", "smooth", "options", "message"),
    [
        ("year", "over(age=2)", "age=age", "time=year"),
        ("year", "over(age=2)", "age=year, time=year", "different columns"),
        ("year", "over(group=1)", "age=age, time=year", "group=COLUMN"),
        ("year", "over(group=2)", INDICES, "first differences"),
        ("year", "over(age=1.5)", INDICES, "whole number"),
        ("year", "over(age=1) + over(age=2)", INDICES, "name="),
        ("year", "rw2(age)", INDICES, "sum of penalties"),
        ("year", "over(agee=2)", INDICES, "Did you mean 'age'"),
        ("year", "over(age=2, age_weights=year)", INDICES, "one value at each age"),
        ("year", "over(age=2, age_weights=I(age - 40))", INDICES, "negative"),
        ("year", "over(age=2)", f"{INDICES}, sum=0", "no sum="),
        ("year", "over(age=2)", f"{INDICES}, profile=gdp", r"offset\(gdp\)"),
        ("year", "over(age=2)", f"{INDICES}, ahead=-1", "not negative"),
        ("year, I(2 * year + 1)", "over(age=2)", INDICES, "combination of the constant"),
        ("age", "over(age=2)", INDICES, "no cross-section"),
        ("gdp", "over(age=2)", "age=age, time=year", "same 'gdp'"),
        ("patchy", "over(age=2)", INDICES, "'patchy' has no value for g a, age 30, year 2005"),
    ],
)
def test_bad_terms_are_explained(table, covariates, smooth, options, message):
    with pytest.raises(InputError, match=message):
        prior_of(table.assign(patchy=table["gdp"].drop(5)), covariates, smooth, options, None)
