"""A dense twin of the model layer for Gaussian data. It follows the definitions of the terms and shares no code."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.sparse.csgraph import connected_components

import inlapy

NOISE = 0.3
KNOWN_NOISE = f"gaussian(prior=fixed(sd={NOISE}))"
SLOPE_VARIANCE = 1000.0


def adjacency(size, edges):
    matrix = np.zeros((size, size))
    for first, second in edges:
        matrix[first, second] = matrix[second, first] = 1
    return matrix


def neighbours(matrix):
    return {node: np.flatnonzero(row).tolist() for node, row in enumerate(matrix)}


# Two connected components, and the island 7.
MAP = adjacency(8, [(0, 1), (1, 2), (2, 3), (0, 2), (4, 5), (5, 6)])
GRAPHS = {"g": neighbours(MAP)}


def components(matrix):
    """An indicator row for each connected component that is not an island."""
    labels = connected_components(matrix != 0)[1]
    return np.array([labels == label for label in np.unique(labels) if (labels == label).sum() > 1], dtype=float)


def scale_of(structure):
    return np.exp(np.log(np.diag(np.linalg.pinv(structure, 1e-12, hermitian=True))).mean())


def scaled(structure):
    result = structure.copy()
    for members in components(structure) > 0:
        block = np.ix_(members, members)
        result[block] *= scale_of(structure[block])
    return result


def increments(times):
    """Rows that are independent and standard normal under a first-order walk."""
    return np.diff(np.eye(len(times)), axis=0) / np.sqrt(np.diff(times))[:, None]


def rw1(times):
    return increments(times).T @ increments(times)


def rw2(times):
    spacings = np.diff(times)
    changes = np.diff(np.diff(np.eye(len(times)), axis=0) / spacings[:, None], axis=0)
    return changes.T @ np.diag(2 / (spacings[:-1] + spacings[1:])) @ changes


def ar1(times, rho):
    return np.linalg.inv(rho ** np.abs(np.subtract.outer(times, times)))


def icar(matrix):
    return np.diag(np.maximum(matrix.sum(axis=1), 1)) - matrix


def around(precision, trend, variances):
    """The joint precision of an effect and of b, when the effect minus `trend` b has this precision."""
    residual = np.hstack([np.eye(len(trend)), -trend])
    return residual.T @ precision @ residual + np.diag(np.append(np.zeros(len(trend)), 1 / np.asarray(variances)))


def picks(values, levels):
    return (np.asarray(values)[:, None] == np.asarray(levels)).astype(float)


def crossed(*designs):
    """The design of an interaction, with the last index running fastest."""
    result = designs[0]
    for design in designs[1:]:
        result = (result[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    return result


@dataclass
class Block:
    """shift + v, where v ~ N(centre, precision^-1) is conditioned on `constraints` v = 0.

    The design covers the effect's levels. The nodes of `coefficients` follow them, and then any hidden ones.
    """

    name: str
    design: np.ndarray
    precision: np.ndarray
    constraints: np.ndarray | None = None
    shift: float = 0.0
    centre: np.ndarray | None = None
    coefficients: tuple = ()
    mean: np.ndarray = field(init=False)

    def __post_init__(self):
        size, levels = len(self.precision), self.design.shape[1]
        basis = np.eye(size)
        if self.constraints is not None:
            rows = np.atleast_2d(self.constraints).astype(float)
            basis = linalg.null_space(np.pad(rows, ((0, 0), (0, size - rows.shape[1]))))
        values, vectors = np.linalg.eigh(basis.T @ self.precision @ basis)
        proper = values > 1e-12 * values.max()
        self.root, self.flat = basis @ vectors[:, proper] / np.sqrt(values[proper]), basis @ vectors[:, ~proper]
        self.mean = self.shift * (np.arange(size) < levels)
        if self.centre is not None:
            self.mean = self.mean + self.root @ self.root.T @ self.precision @ self.centre
        self.rows = np.pad(self.design, ((0, 0), (0, size - levels)))
        self.places = {self.name: np.arange(levels)}
        self.places |= {f"{self.name}.{name}": [at] for at, name in enumerate(self.coefficients, levels)}


def intercept(table):
    return Block("Intercept", np.ones((len(table), 1)), np.zeros((1, 1)))


def slope(name, values, mean=0.0, variance=SLOPE_VARIANCE):
    design = np.asarray(values, dtype=float).reshape(len(values), -1)
    return Block(name, design, np.eye(design.shape[1]) / variance, centre=np.full(design.shape[1], mean))


class Posterior:
    """Exact for y ~ N(offset + the blocks, noise^2). A flat direction of unit length has density 1."""

    def __init__(self, blocks, y, noise=NOISE, offset=0.0):
        y = np.asarray(y, dtype=float)
        seen, noise = ~np.isnan(y), np.broadcast_to(noise, len(y))
        design, mean = np.hstack([b.rows for b in blocks]), np.concatenate([b.mean for b in blocks])
        basis = linalg.block_diag(*[np.hstack([b.root, b.flat]) for b in blocks])
        proper = np.concatenate([np.arange(b.root.shape[1] + b.flat.shape[1]) < b.root.shape[1] for b in blocks])
        # Least squares by QR, with a row for each proper coordinate's standard normal prior.
        left = np.vstack([(design @ basis / noise[:, None])[seen], np.eye(len(proper))[proper]])
        right = np.append(((y - offset - design @ mean) / noise)[seen], np.zeros(proper.sum()))
        orthogonal, triangle = np.linalg.qr(left)
        solution = np.linalg.solve(triangle, orthogonal.T @ right)
        self.log_evidence = (
            -((right - left @ solution) ** 2).sum() / 2
            - np.log(np.abs(triangle.diagonal())).sum()
            - np.log(noise[seen]).sum()
            - (seen.sum() - (~proper).sum()) * np.log(2 * np.pi) / 2
        )
        nodes, root = mean + basis @ solution, basis @ np.linalg.inv(triangle)
        self.eta, self.eta_root = offset + design @ nodes, design @ root
        self.eta_sd, sds = np.linalg.norm(self.eta_root, axis=1), np.linalg.norm(root, axis=1)
        firsts = np.cumsum([0, *(len(b.mean) for b in blocks)])
        self.effects = {
            name: (nodes[first + places], sds[first + places])
            for block, first in zip(blocks, firsts, strict=False)
            for name, places in ((name, np.array(own)) for name, own in block.places.items())
        }


def table_of(seed=0, **columns):
    """Every combination in shuffled order, with a response `y`, a covariate `x` and positive weights `w`."""
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product(list(columns.values()), names=list(columns)).to_frame(index=False)
    smooth = sum(np.sin(pd.factorize(table[name])[0] * 0.9) for name in columns)
    size = len(table)
    table = table.assign(y=1 + smooth + NOISE * rng.normal(size=size), x=rng.normal(size=size))
    return table.assign(w=rng.uniform(0.5, 3, size)).sample(frac=1, random_state=seed).reset_index(drop=True)


def fit_gaussian(terms, table, family=KNOWN_NOISE, graphs=GRAPHS, **options):
    return inlapy.fit(f"y ~ {terms}", table, family, graphs=graphs, **{"method": "laplace"} | options)


def assert_same(fit, exact, tolerance=1e-7):
    assert set(fit.effects) == set(exact.effects)
    for name, (mean, sd) in exact.effects.items():
        np.testing.assert_allclose(fit.effects[name]["mean"], mean, tolerance, tolerance, err_msg=name)
        np.testing.assert_allclose(fit.effects[name]["sd"], sd, tolerance, 10 * tolerance, err_msg=name)
    fitted = fit.fitted()
    np.testing.assert_allclose(fitted["eta_mean"], exact.eta, tolerance, tolerance)
    np.testing.assert_allclose(fitted["eta_sd"], exact.eta_sd, tolerance, 10 * tolerance)
    np.testing.assert_allclose(fit.log_evidence, exact.log_evidence, 0, 10 * tolerance)
    assert fit.diagnostics.reliable


def check(terms, table, *blocks, **options):
    """Fit an intercept and these terms, and compare everything with the twin."""
    fit = fit_gaussian(terms, table, **options)
    assert_same(fit, Posterior([intercept(table), *blocks], table["y"]))
    return fit
