"""Operations on a matrix J with the same number of entries in every row: `nodes` are their columns."""

import numpy as np

from inlapy_kernels.compiler import kernel

Array = np.ndarray


@kernel
def linearise(nodes: Array, loadings: Array, bounds: Array, constants: Array, x: Array, eta: Array, jac: Array) -> None:
    """eta = f_0 + f_1 f_2 + f_3 f_4 + ... and its Jacobian. Form f is linear in the slots between its `bounds`."""
    for row in range(len(eta)):
        total = constants[row, 0]
        for slot in range(bounds[1]):
            total += loadings[row, slot] * x[nodes[row, slot]]
            jac[row, slot] = loadings[row, slot]
        for form in range(1, len(bounds) - 1, 2):
            left, right = constants[row, form], constants[row, form + 1]
            for slot in range(bounds[form], bounds[form + 1]):
                left += loadings[row, slot] * x[nodes[row, slot]]
            for slot in range(bounds[form + 1], bounds[form + 2]):
                right += loadings[row, slot] * x[nodes[row, slot]]
                jac[row, slot] = loadings[row, slot] * left
            for slot in range(bounds[form], bounds[form + 1]):
                jac[row, slot] = loadings[row, slot] * right
            total += left * right
        eta[row] = total


@kernel
def multiply(nodes: Array, jac: Array, x: Array, out: Array) -> None:
    """out = J x."""
    for row in range(len(out)):
        total = 0.0
        for slot in range(nodes.shape[1]):
            total += jac[row, slot] * x[nodes[row, slot]]
        out[row] = total


@kernel
def multiply_transposed(nodes: Array, jac: Array, residuals: Array, out: Array) -> None:
    """out += J' residuals."""
    for row in range(len(residuals)):
        for slot in range(nodes.shape[1]):
            out[nodes[row, slot]] += jac[row, slot] * residuals[row]


@kernel
def add_information(positions: Array, jac: Array, weights: Array, values: Array) -> None:
    """values += J' W J. A row's `positions` list its pairs of slots as a lower triangle by rows."""
    for row in range(len(weights)):
        pair = 0
        for a in range(jac.shape[1]):
            weighted = weights[row] * jac[row, a]
            for b in range(a + 1):
                values[positions[row, pair]] += weighted * jac[row, b]
                pair += 1


@kernel
def covariances(positions: Array, jac: Array, inverse: Array, out: Array, variances: Array) -> None:
    """out += J S at each row's own slots, and the diagonal of J S J'."""
    for row in range(len(variances)):
        pair = 0
        for a in range(jac.shape[1]):
            for b in range(a):
                entry = inverse[positions[row, pair]]
                out[row, a] += entry * jac[row, b]
                out[row, b] += entry * jac[row, a]
                pair += 1
            out[row, a] += inverse[positions[row, pair]] * jac[row, a]
            pair += 1
        total = 0.0
        for a in range(jac.shape[1]):
            total += out[row, a] * jac[row, a]
        variances[row] = total
