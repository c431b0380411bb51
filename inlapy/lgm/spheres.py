"""Effects of unit length, as `norm=1` asks. `space.py` says what each public method is for."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, ndtr

from inlapy.formula.frame import Frame
from inlapy.formula.tree import partner
from inlapy.lgm.space import Coordinates, LinearMap, SignCorrection, Space
from inlapy.lgm.term import Term
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import TINY


class Spheres(Space):
    """Each copy of such a term is a unit vector b = x + mu, where mu has equal entries. Vectors run over `nodes`.

    Reversing a vector and the factor that it multiplies changes no predictor. Results keep the side with the positive
    sum, so that side's prior gains the other's. Vectors that share a factor are reversed together, and `signs` says
    to which such set each belongs.
    """

    is_linear = False

    def __init__(self, terms: Sequence[Term], places: Mapping[str, slice], weights: Mapping[str, slice]) -> None:
        own = [term for term in terms if term.prior.unit_length]
        self.unit_forms = frozenset(term.form for term in own)
        self.size = max(place.stop for place in places.values())
        self.nodes = np.concatenate([np.arange(term.size) + places[term.name].start for term in own])
        self.sizes = np.concatenate([np.full(term.copies, term.prior.size) for term in own])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.owners = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.mu = self.sizes[self.owners] ** -0.5
        self.weights = np.concatenate([weights[t.name].start + np.arange(t.copies) * (not t.shared) for t in own])
        # With it the variances of a vector's n - 1 tangent directions sum to at most 1.
        self.least_precision = self.sizes[self.owners] - 1.0
        groups = _sign_groups(terms, places, self.size)
        names, self.signs = np.unique(groups[self.nodes[self.starts]], return_inverse=True)
        self.node_signs = np.where(np.isin(groups, names), np.searchsorted(names, groups), -1)

    def totals(self, values: Floats) -> Floats:
        """Over each sphere, repeated at each of its nodes."""
        return np.add.reduceat(values, self.starts)[self.owners]

    def vectors(self, x: Floats) -> Floats:
        return x[self.nodes] + self.mu

    def normals(self, x: Floats) -> Floats:
        columns = np.zeros((self.size, len(self.sizes)), order="F")
        columns[self.nodes, self.owners] = self.vectors(x)
        return columns

    def retract(self, x: Floats) -> Floats:
        vectors = self.vectors(x)
        moved = x.copy()
        moved[self.nodes] = vectors / np.sqrt(self.totals(vectors**2)) - self.mu
        return moved

    def canonical(self, x: Floats) -> Floats:
        negative = np.bincount(self.signs[self.owners], self.vectors(x) * self.mu) < 0
        if not negative.any():
            return x
        signs = np.where(np.append(negative, False)[self.node_signs], -1.0, 1.0)
        turned = signs * x
        turned[self.nodes] = signs[self.nodes] * self.vectors(x) - self.mu
        return turned

    def sign_correction(self, x: Floats, weights: Floats) -> SignCorrection:
        """log(1 + exp(-2 sum kappa mu'b)) for each set, since the prior is proportional to exp(kappa mu'b)."""
        cosines = np.add.reduceat(self.vectors(x) * self.mu, self.starts)
        exponents = np.bincount(self.signs, weights[self.weights] * cosines)
        slopes = -2 * expit(-2 * exponents)[self.signs]
        by_field = np.zeros(self.size)
        by_field[self.nodes] = (slopes * weights[self.weights])[self.owners] * self.mu
        by_weight = np.bincount(self.weights, slopes * cosines, len(weights))
        return SignCorrection(float(np.logaddexp(0, -2 * exponents).sum()), by_field, by_weight)

    def second_order_move(self, x: Floats, squares: Floats) -> Floats:
        """-b |d|^2 / 2 for a tangent move d. Takes columns."""
        moves = np.zeros((self.size, *squares.shape[1:]))
        moves[self.nodes] = -(self.totals(squares[self.nodes]).T * self.vectors(x)).T / 2
        return moves

    def add_least_precision(self, values: Floats, diagonal: Integers) -> None:
        values[diagonal[self.nodes]] += self.least_precision

    def add_curvature(self, values: Floats, diagonal: Integers, x: Floats, gradient: Floats) -> None:
        """The constraint's Lagrange multiplier b'g joins the diagonal."""
        multipliers = self.totals(self.vectors(x) * gradient[self.nodes])
        values[diagonal[self.nodes]] += multipliers - self.least_precision

    def add_determinant_gradient(self, gradient: Floats, x: Floats, project: LinearMap) -> None:
        """It is S H b at the nodes of b."""
        gradient[self.nodes] += project(self.normals(x))[self.nodes, self.owners]

    def coordinates(self, x: Floats) -> Coordinates:
        return Stereographic(self, x)

    def measures(self, x: Floats, variances: Floats, solve: LinearMap) -> dict[str, float]:
        """The largest total variance of a vector, and the largest probability that a set's sum is negative."""
        sums = np.zeros((self.signs.max() + 1, self.size))
        sums[self.signs[self.owners], self.nodes] = self.mu
        sds = np.sqrt(np.abs((sums.T * solve(sums.T)).sum(axis=0)))
        scores = sums[:, self.nodes] @ self.vectors(x) / (sds + TINY)
        return {"sphere": float(self.totals(variances[self.nodes]).max()), "sign": float(ndtr(-scores.min()))}


class Stereographic(Coordinates):
    """b = ((1 - q) p + t) / (1 + q) for a tangent t at the pole p, with q = |t|^2 / 4.

    Its Jacobian is (1 + q)^(1 - n).
    """

    def __init__(self, spheres: Spheres, x: Floats) -> None:
        self.spheres = spheres
        self.nodes = spheres.nodes
        self.origins = x[spheres.nodes]
        self.poles = spheres.vectors(x)

    def to_space(self, x: Floats) -> tuple[Floats, Floats, float]:
        spheres = self.spheres
        tangents = x[self.nodes] - self.origins
        quarters = spheres.totals(tangents**2) / 4
        projected = x.copy()
        projected[self.nodes] = ((1 - quarters) * self.poles + tangents) / (1 + quarters) - spheres.mu
        return projected, tangents, -float((spheres.sizes - 1) @ np.log1p(quarters[spheres.starts]))

    def to_plane(self, x: Floats) -> Floats:
        vectors = self.spheres.vectors(x)
        cosines = self.spheres.totals(vectors * self.poles)
        flat = x.copy()
        flat[self.nodes] = self.origins + 2 * (vectors - cosines * self.poles) / (1 + cosines)
        return flat

    def pull_back(self, gradient: Floats, x: Floats, tangents: Floats) -> None:
        spheres = self.spheres
        own = gradient[self.nodes]
        inward = spheres.totals(own * (self.poles + spheres.vectors(x))) + spheres.sizes[spheres.owners] - 1
        gradient[self.nodes] = (own - inward * tangents / 2) / (1 + spheres.totals(tangents**2) / 4)


def check_unit_lengths(terms: Sequence[Term], constants: Floats, frame: Frame) -> None:
    for term in (term for term in terms if term.prior.unit_length):
        place, other = term.prior.call.options["norm"], partner(term.form)
        known = constants[:, term.form] - term.at_mean(frame)
        if not term.form or sum(each.form == term.form for each in terms) > 1 or np.abs(known).max() > 1e-12:
            raise place.error("A term with norm=1 must be one whole factor of a product.")
        if constants[:, other].any() or any(each.mean.any() for each in terms if each.form == other):
            raise place.error("norm=1 fixes the product's scale and sign, so the other factor must have mean zero.")
        if any(each.form == other and "balanced" in each.prior.call.options for each in terms):
            raise place.error("norm=1 lets each copy change its sign, so the other factor cannot take balanced=.")
        if term.copies > 1 and any(each.form == other and each.correlation for each in terms):
            raise place.error("norm=1 lets each copy change its sign, so the other factor cannot take correlation=.")


def _sign_groups(terms: Sequence[Term], places: Mapping[str, slice], size: int) -> np.ndarray:
    """Label the nodes by which copies meet in the rows of a product."""
    firsts = {t.name: places[t.name].start + np.arange(t.size) // t.prior.size * t.prior.size for t in terms}
    pairs = [(np.arange(size), np.concatenate(list(firsts.values())))]
    for term in (term for term in terms if term.prior.unit_length):
        for other in (each for each in terms if each is not term and (each.form + 1) // 2 == (term.form + 1) // 2):
            pairs.append((firsts[term.name][term.nodes[:, 0]], firsts[other.name][other.nodes[:, 0]]))
    rows, columns = (np.concatenate(ends) for ends in zip(*pairs, strict=True))
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
    return connected_components(links, directed=False)[1]
