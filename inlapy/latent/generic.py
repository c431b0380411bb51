"""A prior whose structure matrix the user supplies."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlapy.formula.frame import Frame
from inlapy.formula.options import computed, flag
from inlapy.formula.syntax import Node
from inlapy.io.graphs.graph import Graph
from inlapy.io.graphs.matching import describe_rows
from inlapy.latent.levels import Axis, label_text, levels_present
from inlapy.latent.penalties import Penalties, standardised
from inlapy.latent.prior import Context, Prior
from inlapy.support.arrays import Floats, Integers

# Eigenvalues below this share of the largest are rounding error. An rw2 over 1,000 levels has 3e-11.
RANK_TOLERANCE = 1e-13
MOST_NODES_FOR_DENSE_SPECTRUM = 5000


class Generic(Prior, name="generic"):
    """Q = R / sd^2. The rows of R follow the sorted levels of the index. Singular components are scaled."""

    options = ("structure", "scale")

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        matrix = context.graph(call, "structure")
        if isinstance(matrix, Graph):
            raise call.error("generic() needs a matrix as its structure. For a graph use icar(), car() or leroux().")
        if abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
            raise call.error("The structure matrix must be symmetric.")
        self.levels = (computed(call, "levels", lambda: self._levels(context.frame, matrix.shape[0])),)
        self.penalties = Penalties.of((matrix + matrix.T) / 2)
        components = connected_components(matrix, directed=False)[1]
        self.flat = self._find_null_space(matrix, components)
        if self.flat.shape[1] and flag(call, "scale", True):
            intrinsic = np.isin(components, components[self.flat.indices])
            self.penalties = self.penalties.scaled(np.where(intrinsic, self._scales(matrix, components), 1.0))

    def notes(self) -> list[str]:
        return [describe_rows([label_text(level) for level in self.levels[0].tolist()], "the levels")]

    def typical_effect(self) -> float:
        """That of a proper structure, given the other levels."""
        diagonal = self.penalties.values[self.penalties.rows == self.penalties.columns]
        return 1.0 if self.flat.shape[1] else float(np.median(diagonal)) ** -0.5

    def null_space(self) -> sparse.csc_array:
        return self.flat

    def _scales(self, matrix: sparse.csr_array, components: Integers) -> Floats:
        if not matrix.diagonal().all():
            raise self.call.error("The structure matrix has an empty row, which cannot be scaled. Write scale=False.")
        return computed(self.call, "scale", lambda: standardised(self.penalties, self.flat, components))

    def _levels(self, frame: Frame, size: int) -> np.ndarray:
        index = self.single_index()
        (present,) = levels_present(frame, [index])
        choices = [present, np.array(frame.categories(index) or [])]
        if present.dtype.kind == "f":
            numberings = (np.arange(size, dtype=float) + first for first in (0, 1))
            fitting = [numbers for numbers in numberings if np.isin(present, numbers).all()]
            choices += [Axis.of(present, self.call.text).values, *(fitting if len(fitting) == 1 else [])]
        for levels in choices:
            if len(levels) == size:
                return levels
        raise self.call.error(
            f"The structure matrix has {size} rows, but {index.text!r} has {len(present)} levels. "
            "Add a row with an empty response for each level that has no data."
        )

    def _find_null_space(self, matrix: sparse.csr_array, components: Integers) -> sparse.csc_array:
        order = np.argsort(components, kind="stable")
        blocks = np.split(order, np.flatnonzero(np.diff(components[order])) + 1)
        bases = [sparse.coo_array(self._block_null_space(matrix[nodes][:, nodes])) for nodes in blocks]
        return sparse.csc_array(sparse.csr_array(sparse.block_diag(bases))[np.argsort(order)])

    def _block_null_space(self, block: sparse.csr_array) -> Floats:
        size, diagonal = block.shape[0], block.diagonal()
        margin = 2 * diagonal - abs(block).sum(axis=1)
        # A connected, diagonally dominant block needs no spectrum: it is a graph Laplacian or is not singular.
        if (margin >= -1e-12 * diagonal).all():
            if (margin > 1e-9 * diagonal).any():
                return np.zeros((size, 0))
            if (abs(block.sum(axis=1)) <= 1e-12 * diagonal).all():
                return np.ones((size, 1))
        if size > MOST_NODES_FOR_DENSE_SPECTRUM:
            raise self.call.error(
                f"The null space of a connected block of {size:,} rows cannot be found; the limit is "
                f"{MOST_NODES_FOR_DENSE_SPECTRUM:,} unless the block is diagonally dominant."
            )
        values, vectors = np.linalg.eigh(block.toarray())
        if values[0] < -RANK_TOLERANCE * abs(values).max():
            raise self.call.error(f"The structure matrix has the negative eigenvalue {values[0]:.3g}.")
        return vectors[:, values <= RANK_TOLERANCE * values[-1]]
