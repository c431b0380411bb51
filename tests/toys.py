"""Models so small that their exact posteriors come from closed forms, quadrature or enumeration."""

import itertools
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special, stats

import inlapy
from tests import dense

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
# Of a standardised quantity: its mean, its spread and each of its tails. They are smooth, so that grids are accurate.
FEATURES = {
    "mean": lambda u: u,
    "spread": lambda u: np.tanh(u / 1.5) ** 2,
    "lower tail": lambda u: special.expit(-2 * (u + 1)),
    "upper tail": lambda u: special.expit(2 * (u - 1)),
}


@dataclass
class Toy:
    """`log_masses` holds the joint density of the data and of each cell of a grid, times the cell's volume.

    A quantity is (term, place of the level), or (term, group, parameter) for the log of a hyperparameter. Its entry
    is its value in each cell, or its normal mean and sd given the cell. `included` has a last axis over coefficients.
    """

    formula: str
    table: pd.DataFrame
    log_masses: np.ndarray
    quantities: dict
    options: dict = field(default_factory=dict)
    included: np.ndarray | None = None

    def __post_init__(self):
        self.log_evidence = special.logsumexp(self.log_masses)
        self.weights = np.exp(self.log_masses - self.log_evidence)

    def fit(self, method, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", inlapy.InlapyWarning)
            return inlapy.fit(self.formula, self.table, method=method, **self.options, **{"cores": 1} | options)

    def distribution(self, quantity):
        """Weighted values, with their mean and sd."""
        given, kept = self.quantities[quantity], self.weights > 1e-12
        centres, sds = given if isinstance(given, tuple) else (given, None)
        values, weights = np.broadcast_to(centres, kept.shape)[kept], self.weights[kept]
        if sds is not None:
            values = (values[:, None] + np.outer(np.broadcast_to(sds, kept.shape)[kept], NODES)).ravel()
            weights = np.outer(weights, WEIGHTS).ravel()
        mean = weights @ values
        return values, weights, mean, np.sqrt(weights @ (values - mean) ** 2)

    def errors(self, fit):
        """The error of each feature's expectation, in that feature's posterior sd."""
        details, found = fit.diagnostics.details, {}
        samples = fit.sample(details["draws"] * details["chains"] if "draws" in details else 8000)
        for quantity in self.quantities:
            values, weights, mean, sd = self.distribution(quantity)
            term, place = quantity[:2]
            draws = samples[term].iloc[:, place] if len(quantity) == 2 else np.log(samples.hyperparameters[quantity])
            for name, feature in FEATURES.items():
                exact = feature((values - mean) / sd)
                gaps = feature((draws.to_numpy() - mean) / sd).mean() - exact
                found[f"{quantity} {name}"] = weights @ gaps / np.sqrt(weights @ (exact - weights @ exact) ** 2)
        if self.included is not None:
            chances = (self.weights[..., None] * self.included).reshape(self.weights.size, -1).sum(axis=0)
            gaps = (fit.selection["probability"].to_numpy() - chances) / np.sqrt(chances * (1 - chances))
            found |= {f"inclusion {place}": gap for place, gap in enumerate(gaps)}
        return pd.Series(found)


def grid(*axes):
    """The midpoints along each (low, high, count), and the log volume of a cell."""
    points = [low + (high - low) * (np.arange(count) + 0.5) / count for low, high, count in axes]
    return *np.meshgrid(*points, indexing="ij"), sum(np.log((high - low) / count) for low, high, count in axes)


def penalised(log_sd, limit=1.0):
    """The density of log sd under pc(limit, 0.01)."""
    return stats.expon.logpdf(np.exp(log_sd), scale=limit / np.log(100)) + log_sd


def linear(design, y, noise=dense.NOISE):
    """For y ~ N(design z, noise^2) with standard normal z, in every cell: log p(y), and the moments of any w'z."""
    design, y = design / np.asarray(noise)[..., None, None], np.asarray(y) / np.asarray(noise)[..., None]
    covariance = np.linalg.inv(np.eye(design.shape[-1]) + design.swapaxes(-1, -2) @ design)
    score = (design * y[..., None]).sum(axis=-2)
    mean = (covariance @ score[..., None])[..., 0]
    fit = (score * mean).sum(axis=-1) - (y**2).sum(axis=-1) + np.linalg.slogdet(covariance)[1]

    def moments(w):
        return (w * mean).sum(axis=-1), np.sqrt(np.einsum("...i,...ij,...j", w, covariance, w).clip(0))

    return fit / 2 - y.shape[-1] * np.log(noise * np.sqrt(2 * np.pi)), moments


def walk_root(size):
    """L, with L L' the covariance of a scaled first-order walk that sums to zero."""
    return dense.Block("", np.eye(size), dense.scaled(dense.rw1(np.arange(size))), np.ones(size)).root


def poisson(counts=(0, 1, 0)):
    """Under a flat prior the rate is gamma."""
    eta, cell = grid((-20, 8, 6000))
    masses = stats.gamma.logpdf(np.exp(eta), sum(counts), scale=1 / len(counts)) + eta + cell
    return Toy("y ~ 1", pd.DataFrame({"y": counts}), masses, {("Intercept", 0): eta})


def binomial(successes=1, trials=12):
    """Under a flat prior the probability is beta."""
    eta, cell = grid((-20, 8, 6000))
    chance = special.expit(eta)
    masses = stats.beta.logpdf(chance, successes, trials - successes) + np.log(chance * (1 - chance)) + cell
    table = pd.DataFrame({"y": [successes], "n": [trials]})
    return Toy("y ~ 1", table, masses, {("Intercept", 0): eta}, {"family": "binomial", "exposure": "n"})


def censored_negative_binomial():
    eta, log_size, cell = grid((-4, 9, 130), (-4, 4.5, 85))
    size, exact = np.exp(log_size), [0, 0, 7, 19]
    counts = stats.nbinom(size, size / (size + np.exp(eta)))
    masses = sum(counts.logpmf(y) for y in exact) + 2 * np.log(sum(counts.pmf(y) for y in range(1, 6)))
    masses += stats.gamma.logpdf(size, 3, scale=1) + log_size + cell
    table = pd.DataFrame({"y": [*exact, np.nan, np.nan], "y_low": 1, "y_high": 5})
    quantities = {("Intercept", 0): eta, ("likelihood", "", "size"): log_size}
    return Toy("y ~ 1", table, masses, quantities, {"family": "negative_binomial(size=gamma(3, 1))"})


def gaussian_walk():
    """Both scales are free, and the walk's has a funnel at zero."""
    log_sd, log_noise, cell = grid((-11, 2, 65), (-5, 1.5, 65))
    table = pd.DataFrame({"t": np.repeat(range(4), 2), "y": [-0.7, 0.1, -0.4, 0.3, 0.5, -0.2, 0.2, 0.8]})
    root = np.exp(log_sd)[..., None, None] * walk_root(4)
    masses, moments = linear(root[..., table["t"], :], table["y"], np.exp(log_noise))
    masses += penalised(log_sd) + penalised(log_noise, 2) + cell
    quantities = {("f", 0): moments(root[..., 0, :]), ("f", "", "sd"): log_sd, ("likelihood", "", "sd"): log_noise}
    return Toy("y ~ 0 + rw1(t, name='f')", table, masses, quantities, {"family": "gaussian(prior=pc(2, 0.01))"})


def poisson_lognormal():
    """An error for each row, with few counts."""
    level, log_sd, first, cell = grid((-7, 5, 60), (-8, 2, 50), (-6, 6, 120))
    table, errors = pd.DataFrame({"y": [6, 0, 0, 1, 0], "row": range(5)}), np.exp(log_sd) * first
    rows = [stats.poisson.pmf(y, np.exp(level + errors)) * stats.norm.pdf(first) for y in table["y"]]
    masses = np.log(rows[0] + 1e-300) + sum(np.log(row.sum(axis=2, keepdims=True) * 0.1) for row in rows[1:])
    masses += stats.norm.logpdf(level, 0, 2) + penalised(log_sd, 2) + cell
    quantities = {("Intercept", 0): level, ("e", 0): errors, ("e", "", "sd"): log_sd}
    return Toy("y ~ intercept(prior=normal(0, 2)) + iid(row, name='e', prior=pc(2, 0.01))", table, masses, quantities)


def noise_or_row_effects(seed=0):
    """Either can explain the spread, so the posterior of the two scales is shaped like an L."""
    log_sd, log_noise, cell = grid((-10, 1, 220), (-10, 1, 220))
    table = pd.DataFrame({"y": 0.45 * np.random.default_rng(seed).normal(size=48), "row": range(48)})
    total, first = np.exp(2 * log_sd) + np.exp(2 * log_noise), table["y"].abs().argmax()
    masses = -(48 * np.log(2 * np.pi * total) + (table["y"] ** 2).sum() / total) / 2
    masses += penalised(log_sd) + penalised(log_noise, 2) + cell
    share = np.exp(2 * log_sd) / total
    quantities = {("e", first): (share * table["y"][first], np.sqrt(share) * np.exp(log_noise))}
    quantities |= {("e", "", "sd"): log_sd, ("likelihood", "", "sd"): log_noise}
    formula = "y ~ intercept(prior=normal(0, 1e-6)) + iid(row, name='e')"
    return Toy(formula, table, masses, quantities, {"family": "gaussian(prior=pc(2, 0.01))"})


def two_modes():
    """a b is close to 2, on both branches of a hyperbola. The priors' means give the negative one about a quarter."""
    a, b, cell = grid((-6, 6, 400), (-6, 6, 400))
    masses = stats.norm.logpdf(2, a * b, dense.NOISE) + stats.norm.logpdf(a, 0.4) + stats.norm.logpdf(b) + cell
    formula = "y ~ 0 + linear(x, name='a', prior=normal(0.4, 1)) * linear(x, name='b', prior=normal(0, 1))"
    table = pd.DataFrame({"y": [2.0], "x": [1.0]})
    return Toy(formula, table, masses, {("a", 0): a, ("b", 0): b}, {"family": dense.KNOWN_NOISE})


def lee_carter():
    """Two ages and two years of small counts, on a curved ridge."""
    gap, log_sd, score, cell = grid((-4, 4, 80), (-9, 1.5, 53), (-6, 6, 160))
    table = pd.DataFrame({"age": [0, 0, 1, 1], "year": [0, 1, 0, 1], "y": [9, 1, 4, 3], "n": 3})
    kappa = np.exp(log_sd) * score
    etas = [(1 + gap) * kappa, -(1 + gap) * kappa, (1 - gap) * kappa, -(1 - gap) * kappa]
    masses = sum(stats.poisson.logpmf(y, 3 * np.exp(eta)) for y, eta in zip(table["y"], etas, strict=True))
    masses += stats.norm.logpdf(gap, 0, 0.5**0.5) + stats.norm.logpdf(score) + penalised(log_sd) + cell
    formula = "y ~ 0 + iid(age, name='beta', mean=1, prior=fixed(sd=1)) * rw1(year, name='kappa')"
    quantities = {("beta", 0): 1 + gap, ("kappa", 0): kappa, ("kappa", "", "sd"): log_sd}
    return Toy(formula, table, masses, quantities, {"exposure": "n"})


def _on_sphere(vectors, sd, areas):
    """N(1/n, sd^2) conditioned on unit length, as masses over the first two axes."""
    heights = areas - ((vectors - 1 / vectors.shape[-1]) ** 2).sum(axis=-1) / (2 * sd**2)
    return heights - special.logsumexp(heights, axis=(0, 1), keepdims=True)


def shared_unit_vector(signal=0.4, noise=0.5, loadings=(0.9, 0.1, -0.4)):
    """One vector of three ages, with a free sd, times each group's own series. By default its sum has either sign."""
    height, angle, log_sd, _ = grid((-1, 1, 60), (0, 2 * np.pi, 90), (-2.5, 1.5, 12))
    radius = np.sqrt(1 - height**2)
    # The poles lie along (1, 1, 1), so that no cell straddles a sum of zero.
    axes = np.linalg.qr(np.vander([1.0, 2, 3], increasing=True))[0]
    beta = np.stack([height, radius * np.cos(angle), radius * np.sin(angle)], axis=-1) @ axes.T
    table = pd.MultiIndex.from_product([["a", "b"], range(2), range(3)], names=["s", "t", "age"]).to_frame(index=False)
    table["y"] = np.outer([2, -2, 1, -1], loadings).ravel() * signal + noise * np.sin(np.arange(12.0) ** 2)
    series = np.kron(np.eye(2), 2 * walk_root(2))
    masses, moments = linear(
        (series[:, None] * beta[:, :, :1, None, :, None]).reshape(60, 90, 1, 12, 2), table["y"], noise
    )
    prior = stats.gamma.logpdf(np.exp(-2 * log_sd), 3, scale=1 / 1.5) + np.log(2) - 2 * log_sd + np.log(4 / 12)
    masses = masses + _on_sphere(beta, np.exp(log_sd), 0) + prior
    sign, (mean, sd) = np.sign(beta.sum(axis=-1)), moments(series[0])
    quantities = {("beta", 0): sign * beta[..., 0], ("kappa", 0): (sign * mean, sd), ("beta", "", "sd"): log_sd}
    formula = (
        "y ~ 0 + iid(age, name='beta', norm=1, prior=gamma(3, 1.5)) * rw1(t, name='kappa', by=s, prior=fixed(sd=2))"
    )
    return Toy(formula, table, masses, quantities, {"family": f"gaussian(prior=fixed(sd={noise}))"})


def unit_vectors_by_group(signal=0.5, noise=0.5, loadings=(0.9, -0.3, 0.2, 0.6)):
    """Each group has its own vector of two ages. They share one series, so their signs turn together."""
    first, second, _ = grid((0, 2 * np.pi, 240), (0, 2 * np.pi, 241))
    circles = [np.stack([np.cos(angle), np.sin(angle)], axis=-1) for angle in (first, second)]
    beta = np.concatenate(circles, axis=-1)
    table = pd.MultiIndex.from_product([range(2), ["a", "b"], range(2)], names=["t", "s", "age"]).to_frame(index=False)
    table["y"] = np.outer([2, -2], loadings).ravel() * signal + noise * np.sin(np.arange(8.0) ** 2)
    series = 2 * walk_root(2)
    masses, moments = linear((series[:, None] * beta[:, :, None, :, None]).reshape(240, 241, 8, 1), table["y"], noise)
    prior = sum(_on_sphere(circle, 0.8, 0) for circle in circles)
    sign, (mean, sd) = np.sign(beta.sum(axis=-1)), moments(series[0])
    quantities = {("beta", 0): sign * beta[..., 0], ("beta", 2): sign * beta[..., 2], ("kappa", 0): (sign * mean, sd)}
    formula = (
        "y ~ 0 + iid(age, name='beta', by=s, norm=1, prior=fixed(sd=0.8)) * rw1(t, name='kappa', prior=fixed(sd=2))"
    )
    options = {"family": f"gaussian(prior=fixed(sd={noise}))"}
    return Toy(formula, table, masses + prior - special.logsumexp(prior), quantities, options)


def patterns(count):
    return np.array(list(itertools.product([0.0, 1.0], repeat=count)))


def selected_slopes():
    """Two correlated covariates with different priors."""
    table, included = dense.table_of(t=range(8)), patterns(2)
    table = table.assign(z=table["x"] + 0.5 * np.cos(table["t"]), y=0.25 * table["x"] + 0.3 * np.sin(table["t"] ** 2))
    slabs = included * [0.5, 2]
    masses, moments = linear(table[["x", "z"]].to_numpy() * slabs[:, None], table["y"])
    masses += np.log(np.where(included, [0.3, 0.6], [0.7, 0.4])).sum(axis=1)
    formula = "y ~ 0 + linear(x, prior=spike(0.3, 0.5)) + linear(z, prior=spike(0.6, 2))"
    quantities = {("x", 0): moments(slabs * [1, 0]), ("z", 0): moments(slabs * [0, 1])}
    return Toy(formula, table, masses, quantities, {"family": dense.KNOWN_NOISE}, included)


SERIES = pd.DataFrame({"t": range(6), "y": [-0.5, -0.6, 0.2, -0.1, 0.3, 0.9]})


def selected_walk():
    """Without an sd, a slab holds as much information as one step: on the drift, and on the slope at centred times."""
    log_sd, cell = grid((-10, 2, 60))
    included, times = patterns(2)[:, None], np.arange(1, 7)
    step = np.exp(log_sd)[:, None] / np.sqrt(dense.scale_of(dense.rw1(times)))
    slabs, trend = included * step / [1, times.std()], np.column_stack([times, np.cumsum(times)])
    walk = np.broadcast_to(np.exp(log_sd)[:, None, None] * walk_root(6), (4, 60, 6, 5))
    root = np.concatenate([(trend - trend.mean(axis=0)) * slabs[..., None, :], walk], axis=-1)
    masses, moments = linear(root, SERIES["y"])
    masses += penalised(log_sd) + cell + np.log(np.where(included, [0.5, 0.3], [0.5, 0.7])).sum(axis=-1)
    quantities = {("f", 5): moments(root[..., 5, :]), ("f", "", "sd"): log_sd}
    formula = "y ~ 0 + rw1(t, name='f', drift=spike(), slope=spike(0.3))"
    return Toy(formula, SERIES, masses, quantities, {"family": dense.KNOWN_NOISE}, included)


def selected_autoregression():
    """The series is conditioned to sum to zero given its line, whose slabs have the sd of an innovation."""
    log_sd, rho, cell = grid((-9, 2, 44), (0, 0.95, 30))
    included, times, sd = patterns(2)[:, None, None], np.arange(1, 7), np.exp(log_sd)[..., None]
    correlation = rho[..., None, None] ** np.abs(np.subtract.outer(times, times))
    totals = correlation.sum(axis=-1, keepdims=True)
    conditioning = np.eye(6) - totals / totals.sum(axis=-2, keepdims=True)
    slabs = included * sd * np.sqrt(1 - rho**2)[..., None]
    series = np.broadcast_to(sd[..., None] * np.linalg.cholesky(correlation), (4, 44, 30, 6, 6))
    root = conditioning @ np.concatenate([np.vander(times, 2, increasing=True) * slabs[..., None, :], series], axis=-1)
    masses, moments = linear(root, SERIES["y"])
    masses += penalised(log_sd) - np.log(0.95) + cell + np.log(0.25)
    quantities = {("f", 5): moments(root[..., 5, :]), ("f", "", "sd"): log_sd}
    quantities["f.slope", 0] = moments(np.eye(8)[1] * slabs[..., 1:])
    formula = "y ~ 0 + ar1(t, name='f', trend=spike(), rho=uniform(0, 0.95), sum=0)"
    return Toy(formula, SERIES, masses, quantities, {"family": dense.KNOWN_NOISE}, included)


def probit_chances(graph, probability, draws=400_000):
    """Of each structure, by simulating the latent field. A lone node is included with this probability."""
    rng, (values, vectors) = np.random.default_rng(5), np.linalg.eigh(graph)
    dependence = rng.uniform(1 / values[0], 1 / values[-1], (draws, 1))
    latent = rng.normal(size=(draws, len(graph))) / np.sqrt(1 - dependence * values) @ vectors.T
    included = np.sqrt(2) * special.ndtri(probability) + latent + rng.normal(size=latent.shape) > 0
    return np.bincount(included @ 2 ** np.arange(len(graph))[::-1]) / draws


def selected_neighbours(regions=6):
    """Each region's walk has its own sd, and its drift is selected together with its neighbours'."""
    graph, included = dense.adjacency(regions, itertools.combinations(range(regions - 1), 2)), patterns(regions)
    times, drifts = np.arange(-2.0, 3), [0.2, 0.5, 0.45, 0.0, 0.4, 0.3][:regions]
    y = np.outer(drifts, times) + 0.2 * np.sin(np.arange(5.0 * regions) ** 2).reshape(-1, 5)
    table = pd.DataFrame({"r": np.repeat(range(regions), 5), "t": np.tile(times, regions), "y": y.ravel()})
    log_sd, cell = grid((-10, 2, 60))
    line = np.broadcast_to(np.array([0, 0.4])[:, None, None, None] * times[:, None], (2, 60, 5, 1))
    walk = np.broadcast_to(np.exp(log_sd)[:, None, None] * walk_root(5), (2, 60, 5, 4))
    each = [linear(np.concatenate([line, walk], axis=-1), own)[0] + penalised(log_sd) + cell for own in y]
    states = included.astype(int).T
    others = sum(special.logsumexp(own, axis=1)[state] for own, state in zip(each[1:], states[1:], strict=True))
    masses = each[0][states[0]] + (others + np.log(probit_chances(graph, 0.3)))[:, None]
    formula = "y ~ 0 + rw1(t, name='f', by=r, shared=False, drift=spike(0.3, 0.4, graph=g))"
    options = {"family": dense.KNOWN_NOISE, "graphs": {"g": dense.neighbours(graph)}}
    return Toy(formula, table, masses, {("f", "0", "sd"): log_sd}, options, included[:, None])


def selected_groups(count=7):
    """Each group's slope is included with the chance Phi(Phi^-1(p) + b z), where p is beta(1, 3) and b is normal."""
    times, wealth, included = np.arange(-2.0, 3), np.linspace(1, 3, count) ** 2, patterns(count)
    y = np.outer(np.linspace(0, 0.6, count), times) + 0.2 * np.sin(np.arange(5.0 * count) ** 2).reshape(-1, 5)
    table = pd.DataFrame({"r": np.repeat(range(count), 5), "t": np.tile(times, count), "y": y.ravel()})
    each = [linear(np.array([0, 0.4])[:, None, None] * times[:, None], own) for own in y]
    masses = sum(own[state] for (own, _), state in zip(each, included.astype(int).T, strict=True))
    p, b, cell = grid((0, 1, 200), (-6, 6, 30))
    chances = special.ndtr(special.ndtri(p)[..., None] + b[..., None] * stats.zscore(wealth))
    weights = stats.beta.pdf(p, 1, 3) * stats.norm.pdf(b) * np.exp(cell)
    priors = [(weights * np.where(pattern, chances, 1 - chances).prod(axis=-1)).sum() for pattern in included]
    formula = "y ~ 0 + linear(t, name='f', by=r, prior=spike(beta(1, 3), 0.4, covariates=wealth))"
    table["wealth"] = wealth[table["r"]]
    return Toy(formula, table, masses + np.log(priors), {}, {"family": dense.KNOWN_NOISE}, included)


FOR_THE_SAMPLER = [
    poisson,
    binomial,
    censored_negative_binomial,
    gaussian_walk,
    poisson_lognormal,
    noise_or_row_effects,
    two_modes,
    lee_carter,
    shared_unit_vector,
    unit_vectors_by_group,
    selected_slopes,
    selected_walk,
    selected_autoregression,
    selected_neighbours,
    selected_groups,
]
