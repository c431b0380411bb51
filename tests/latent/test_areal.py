"""Priors on graphs, Kronecker products and given structures against dense algebra."""

from functools import reduce

import numpy as np
import pytest
from scipy import linalg, sparse

from tests import dense
from tests.dense import MAP, Block, check, crossed, picks, table_of

SDS = pytest.mark.parametrize("sd", [0.2, 1.5])
# Region 5 has no row, and region 3 has no response.
TABLE = table_of(r=[0, 1, 2, 3, 4, 6, 7], t=range(4), a=[0, 2, 5])
TABLE.loc[TABLE["r"] == 3, "y"] = np.nan
REGIONS = picks(TABLE["r"], range(8))
DEGREES = np.diag(np.maximum(MAP.sum(axis=1), 1))


@SDS
@pytest.mark.parametrize("scale", [True, False])
def test_icar_with_components_an_island_and_areas_without_data(sd, scale):
    structure = dense.scaled(dense.icar(MAP)) if scale else dense.icar(MAP)
    block = Block("f", REGIONS, structure / sd**2, dense.components(MAP))
    check(f"icar(r, graph=g, name='f', scale={scale}, prior=fixed(sd={sd}))", TABLE, block)


def test_a_triangle_a_pair_and_an_island_have_the_known_scales():
    graph, table = dense.adjacency(6, [(0, 1), (1, 2), (0, 2), (3, 4)]), table_of(r=range(6))
    structure = dense.icar(graph) * np.array([2 / 9] * 3 + [1 / 4] * 2 + [1])
    block = Block("f", picks(table["r"], range(6)), structure, dense.components(graph))
    check("icar(r, name='f', prior=fixed(sd=1))", table, block, graphs={"g": dense.neighbours(graph)})


def test_icar_without_its_constraints():
    exact = dense.Posterior([Block("f", REGIONS, dense.scaled(dense.icar(MAP)) * 4)], TABLE["y"])
    dense.assert_same(dense.fit_gaussian("0 + icar(r, name='f', sum=None, prior=fixed(sd=0.5))", TABLE), exact)


@SDS
@pytest.mark.parametrize("summed", [None, 0])
@pytest.mark.parametrize(
    ("term", "structure"),
    [
        ("car(r, rho=fixed(0.9)", DEGREES - 0.9 * MAP),
        ("car(r, rho=fixed(-0.5)", DEGREES + 0.5 * MAP),
        ("car(r, rho=fixed(0.4), degree=False", np.eye(8) - 0.4 * MAP),
        ("leroux(r, phi=fixed(0.7)", 0.3 * np.eye(8) + 0.7 * dense.icar(MAP)),
    ],
)
def test_proper_priors(term, structure, summed, sd):
    block = Block("f", REGIONS, structure / sd**2, None if summed is None else np.ones(8))
    check(f"{term}, name='f', sum={summed}, prior=fixed(sd={sd}))", TABLE, block)


SPATIAL_COVARIANCE = np.linalg.pinv(dense.scaled(dense.icar(MAP)), 1e-12)


@SDS
@pytest.mark.parametrize("phi", [0.05, 0.9])
@pytest.mark.parametrize("summed", [None, 0])
def test_bym2(sd, phi, summed):
    precision = np.linalg.inv(sd**2 * ((1 - phi) * np.eye(8) + phi * SPATIAL_COVARIANCE))
    block = Block("f", REGIONS, precision, None if summed is None else np.ones(8))
    check(f"bym2(r, name='f', phi=fixed({phi}), sum={summed}, prior=fixed(sd={sd}))", TABLE, block)


def prior_quantiles(term):
    """Noise this large leaves the prior as it is."""
    fit = dense.fit_gaussian(f"0 + {term}", TABLE, "gaussian(prior=fixed(sd=1e5))")
    return fit.hyperparameters.iloc[0][["q025", "q50", "q975"]].to_numpy(dtype=float)


@pytest.mark.parametrize(("option", "limit", "probability"), [("", 0.5, 0.5), ("phi=pc(0.2, 0.7),", 0.2, 0.7)])
def test_the_distance_of_bym2_from_iid_is_exponential(option, limit, probability):
    excess = np.linalg.eigvalsh(SPATIAL_COVARIANCE) - 1

    def distance(phi):
        return np.sqrt(phi * excess.sum() - np.log1p(phi * excess).sum())

    def below(phi):
        return 1 - (1 - probability) ** (distance(phi) / distance(limit))

    quantiles = prior_quantiles(f"bym2(r, {option} prior=fixed(sd=1))")
    shares = [below(phi) / below(1 / (1 + np.exp(-12))) for phi in quantiles]
    np.testing.assert_allclose(shares, [0.025, 0.5, 0.975], atol=0.015)


@pytest.mark.parametrize("degree", [True, False])
def test_rho_of_car_is_uniform_over_its_valid_range(degree):
    low, high = 1 / linalg.eigvalsh(MAP, DEGREES if degree else None)[[0, -1]]
    quantiles = prior_quantiles(f"car(r, degree={degree}, prior=fixed(sd=1))")
    np.testing.assert_allclose((quantiles - low) / (high - low), [0.025, 0.5, 0.975], atol=0.01)


FACTORS = {
    "icar(r)": (REGIONS, dense.scaled(dense.icar(MAP))),
    "leroux(r, phi=fixed(0.7))": (REGIONS, 0.3 * np.eye(8) + 0.7 * dense.icar(MAP)),
    "rw1(t)": (picks(TABLE["t"], range(4)), dense.scaled(dense.rw1(np.arange(4)))),
    "rw2(t)": (picks(TABLE["t"], range(4)), dense.scaled(dense.rw2(np.arange(4)))),
    "ar1(t, rho=fixed(0.6))": (picks(TABLE["t"], range(4)), dense.ar1(np.arange(4), 0.6)),
    "rw1(a)": (picks(TABLE["a"], [0, 2, 5]), dense.scaled(dense.rw1(np.array([0, 2, 5])))),
    "iid(a)": (picks(TABLE["a"], [0, 2, 5]), np.eye(3)),
}


@SDS
@pytest.mark.parametrize(
    "factors",
    [
        ("icar(r)", "rw1(t)"),
        ("rw2(t)", "icar(r)"),
        ("iid(a)", "rw2(t)"),
        ("icar(r)", "ar1(t, rho=fixed(0.6))"),
        ("leroux(r, phi=fixed(0.7))", "ar1(t, rho=fixed(0.6))"),
        ("rw1(a)", "icar(r)", "rw2(t)"),
        ("icar(r)", "iid(a)", "rw1(t)"),
    ],
    ids=" x ".join,
)
def test_kron(factors, sd):
    designs, structures = zip(*(FACTORS[factor] for factor in factors), strict=True)
    structure = reduce(np.kron, structures)
    null_space = linalg.null_space(structure, 1e-10)
    block = Block("f", crossed(*designs), structure / sd**2, null_space.T if null_space.size else None)
    check(f"kron({', '.join(factors)}, name='f', prior=fixed(sd={sd}))", TABLE, block)


@SDS
@pytest.mark.parametrize("rank", [4, 3])
def test_generic(sd, rank):
    root = np.random.default_rng(1).normal(size=(4, rank))
    structure = root @ root.T
    block = Block("f", picks(TABLE["t"], range(4)), (structure if rank == 4 else dense.scaled(structure)) / sd**2)
    term = f"generic(t, structure=R, name='f', prior=fixed(sd={sd}))"
    check(term, TABLE, block, graphs={"R": sparse.csr_array(structure)})
