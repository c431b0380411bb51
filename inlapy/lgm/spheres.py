"""Effects of unit length, as `norm=1` asks: where they lie in the field, and the signs that they share."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from inlapy.formula.frame import Frame
from inlapy.formula.tree import partner
from inlapy.lgm.term import Term
from inlapy.support.arrays import Floats


class Spheres:
    """Each copy of such a term is a unit vector b = x + mu, where mu has equal entries. Vectors run over `nodes`.

    Reversing a vector and the factor that it multiplies changes no predictor. Results keep the side with the positive
    sum, so that side's prior gains the other's: the `fold`. Vectors that share a factor are reversed together.
    """

    def __init__(self, terms: Sequence[Term], places: Mapping[str, slice], weights: Mapping[str, slice]) -> None:
        own = [term for term in terms if term.prior.unit_length]
        self.size = max(place.stop for place in places.values())
        self.nodes = np.concatenate([np.arange(term.size) + places[term.name].start for term in own])
        self.sizes = np.concatenate([np.full(term.copies, term.prior.size) for term in own])
        self.count, self.starts = len(self.sizes), np.cumsum(self.sizes) - self.sizes
        self.owners = np.repeat(np.arange(self.count), self.sizes)
        self.mu = self.sizes[self.owners] ** -0.5
        self.weights = np.concatenate([weights[t.name].start + np.arange(t.copies) * (not t.shared) for t in own])
        # Were the data silent, this much curvature would keep the Gaussian's spread within the sphere.
        self.floor = self.sizes[self.owners] - 1.0
        self.node_signs = _sign_groups(terms, places, self.size)
        names, self.signs = np.unique(self.node_signs[self.nodes[self.starts]], return_inverse=True)
        self.node_signs = np.where(np.isin(self.node_signs, names), np.searchsorted(names, self.node_signs), -1)

    def totals(self, values: Floats) -> Floats:
        """Over each sphere, repeated at each of its nodes."""
        return np.add.reduceat(values, self.starts)[self.owners]

    def vectors(self, x: Floats) -> Floats:
        return x[self.nodes] + self.mu

    def normals(self, x: Floats) -> Floats:
        """A column for each sphere, over the whole field."""
        columns = np.zeros((self.size, self.count), order="F")
        columns[self.nodes, self.owners] = self.vectors(x)
        return columns

    def retract(self, x: Floats) -> Floats:
        vectors, moved = self.vectors(x), x.copy()
        moved[self.nodes] = vectors / np.sqrt(self.totals(vectors**2)) - self.mu
        return moved

    def sag(self, x: Floats, squares: Floats) -> Floats:
        """How a tangent move with these squared entries falls towards the centre, to second order. Takes columns."""
        moves = np.zeros((self.size, *squares.shape[1:]))
        moves[self.nodes] = -(self.totals(squares[self.nodes]).T * self.vectors(x)).T / 2
        return moves

    def _leanings(self, x: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each sphere's mu'b, and the sum of kappa mu'b over each set that is reversed together."""
        cosines = np.add.reduceat(self.vectors(x) * self.mu, self.starts)
        return cosines, np.bincount(self.signs, weights[self.weights] * cosines)

    def fold(self, x: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """sum log(1 + exp(-2 kappa mu'b)), and its derivatives by x and by the weights."""
        cosines, leanings = self._leanings(x, weights)
        slopes, by_field = -2 * expit(-2 * leanings)[self.signs], np.zeros(self.size)
        by_field[self.nodes] = (slopes * weights[self.weights])[self.owners] * self.mu
        by_weight = np.bincount(self.weights, slopes * cosines, len(weights))
        return float(np.logaddexp(0, -2 * leanings).sum()), by_field, by_weight

    def sums(self) -> sparse.csr_array:
        """The rows that give, from b, the sum whose sign is kept positive."""
        return sparse.csr_array((self.mu, (self.signs[self.owners], self.nodes)), (self.signs.max() + 1, self.size))

    def upright(self, x: Floats) -> Floats:
        """x itself, or a copy with every negative sum reversed."""
        negative = np.bincount(self.signs[self.owners], self.vectors(x) * self.mu) < 0
        if not negative.any():
            return x
        signs = np.where(np.append(negative, False)[self.node_signs], -1.0, 1.0)
        turned = signs * x
        turned[self.nodes] = signs[self.nodes] * self.vectors(x) - self.mu
        return turned


def check_unit_lengths(terms: Sequence[Term], constants: Floats, frame: Frame) -> None:
    for term in (term for term in terms if term.prior.unit_length):
        place, other = term.prior.call.options["norm"], partner(term.form)
        known = constants[:, term.form] - term.at_mean(frame)
        if not term.form or sum(each.form == term.form for each in terms) > 1 or np.abs(known).max() > 1e-12:
            raise place.error("A term with norm=1 must be one whole factor of a product.")
        if constants[:, other].any() or any(each.mean.any() for each in terms if each.form == other):
            raise place.error("norm=1 fixes the product's scale and sign, so the other factor must have mean zero.")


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
