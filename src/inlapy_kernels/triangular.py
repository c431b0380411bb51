"""Operations on a sparse Cholesky factor L, stored by supernodes: runs of columns that share their rows.

Supernode s has the columns from `firsts[s]` and the sorted rows from `indptr[s]`, its own columns first. Its values are
a dense panel from `offsets[s]`, with one line for each column and zeros above the diagonal.
"""

import numpy as np

from inlapy_kernels.compiler import kernel

Array = np.ndarray


@kernel
def solve_vector(
    firsts: Array,
    indptr: Array,
    rows: Array,
    offsets: Array,
    values: Array,
    vector: Array,
    work: Array,
    transposed: bool,
) -> None:
    """Overwrite the vector with L^-1 or L'^-1 times it."""
    count = len(firsts) - 1
    for step in range(count):
        node = count - 1 - step if transposed else step
        own, width = rows[indptr[node] : indptr[node + 1]], firsts[node + 1] - firsts[node]
        height = len(own)
        for a in range(height):
            work[a] = vector[own[a]]
        for turn in range(width):
            a = width - 1 - turn if transposed else turn
            diagonal = offsets[node] + a * (height + 1)
            below, later, total = values[diagonal + 1 : diagonal + height - a], work[a + 1 : height], work[a]
            if transposed:
                for k in range(len(below)):
                    total -= below[k] * later[k]
                work[a] = total / values[diagonal]
            else:
                work[a] = total = total / values[diagonal]
                for k in range(len(below)):
                    later[k] -= below[k] * total
        for a in range(width if transposed else height):
            vector[own[a]] = work[a]


@kernel
def solve_block(
    firsts: Array,
    indptr: Array,
    rows: Array,
    offsets: Array,
    values: Array,
    block: Array,
    work: Array,
    transposed: bool,
) -> None:
    """The same for every column of a row-major block. `work` has as many columns, and twice the rows of any panel."""
    count = len(firsts) - 1
    for step in range(count):
        node = count - 1 - step if transposed else step
        places, own = rows[indptr[node] : indptr[node + 1]], block[firsts[node] : firsts[node + 1]]
        width, height = len(own), len(places)
        panel = values[offsets[node] : offsets[node + 1]].reshape(width, height)
        tall, short = work[:height], work[height : height + width]
        if transposed:
            for a in range(height):
                for k in range(block.shape[1]):
                    tall[a, k] = block[places[a], k] if a >= width else 0.0
            np.dot(panel, tall, short)
        for turn in range(width):
            a = width - 1 - turn if transposed else turn
            if transposed:
                _subtract(own[a], short[a], 1.0)
            for b in range(a + 1, width) if transposed else range(a):
                _subtract(own[a], own[b], panel[min(a, b), max(a, b)])
            for k in range(block.shape[1]):
                own[a, k] /= panel[a, a]
        if not transposed:
            np.dot(panel.T, own, tall)
            for a in range(width, height):
                _subtract(block[places[a]], tall[a], 1.0)


@kernel
def _subtract(target: Array, source: Array, multiple: float) -> None:
    for k in range(len(target)):
        target[k] -= multiple * source[k]


@kernel
def selected_inverse(
    firsts: Array, indptr: Array, rows: Array, offsets: Array, values: Array, owners: Array, work: Array, out: Array
) -> None:
    """S = (L L')^-1 on the pattern of L, by the recursion of Takahashi, Fagan and Chin (1973), a supernode at a time.

    For its columns c and the rows r below them, S_cr = -L_cc'^-1 L_rc' S_rr. `owners` gives each column's supernode.
    """
    places = np.empty(len(owners), np.uint32)
    for node in range(len(firsts) - 2, -1, -1):
        own, width = rows[indptr[node] : indptr[node + 1]], firsts[node + 1] - firsts[node]
        height = len(own)
        # Zeros in the places of S_cc and S_cr let the products run over whole lines of the panel.
        front = work[: height * height].reshape(height, height)
        _gather(firsts, indptr, rows, offsets, out, owners, own, width, places, front)
        panel = values[offsets[node] : offsets[node + 1]].reshape(width, height)
        found = out[offsets[node] : offsets[node + 1]].reshape(width, height)
        np.dot(panel, front, found)
        _substitute(panel, found)


@kernel
def _gather(
    firsts: Array, indptr: Array, rows: Array, offsets: Array, known: Array, owners: Array, own: Array, width: int,
    places: Array, front: Array,
) -> None:  # fmt: skip
    """Fill the front with S_rr, from the panels of the later supernodes, and with zeros elsewhere."""
    height, source = len(own), np.int64(-1)
    for a in range(height):
        for b in range(height if a < width else width):
            front[a, b] = 0.0
        if a < width:
            continue
        if owners[own[a]] != source:
            source = np.int64(owners[own[a]])
            theirs, at = rows[indptr[source] : indptr[source + 1]], 0
            for b in range(a, height):
                while theirs[at] != own[b]:
                    at += 1
                places[b] = at
        line = known[offsets[source] + places[a] * np.int64(indptr[source + 1] - indptr[source]) :]
        for b in range(np.uint32(a), np.uint32(height)):
            front[a, b] = front[b, a] = line[places[b]]


@kernel
def _substitute(panel: Array, found: Array) -> None:
    """From L_rc' S_rr in `found` to S_cr and S_cc, one column at a time from the last."""
    width = len(panel)
    for a in range(width - 1, -1, -1):
        line, scale = found[a, width:], 1 / panel[a, a]
        for b in range(a + 1, width):
            _subtract(line, found[b, width:], -panel[a, b])
        for k in range(len(line)):
            line[k] *= -scale
        for b in range(width - 1, a - 1, -1):
            later, column, total = found[b, a + 1 :], panel[a, a + 1 :], 0.0
            for k in range(len(column)):
                total += column[k] * later[k]
            found[a, b] = found[b, a] = ((scale if a == b else 0.0) - total) * scale


@kernel
def trace_fill(
    indptr: Array, columns: Array, parents: Array, marks: Array, cursors: Array, wanted: Array, rows: Array
) -> None:
    """Walk each row's subtree of the elimination tree (Liu, 1990), given the lower triangle by rows.

    Every entry of L below the diagonal advances its column's cursor, and is written to `rows` if that is `wanted`.
    """
    for row in range(len(parents)):
        marks[row] = row
        for at in range(indptr[row], indptr[row + 1]):
            column = columns[at]
            while marks[column] != row:
                marks[column] = row
                if wanted[column]:
                    rows[cursors[column]] = row
                cursors[column] += 1
                if parents[column] < 0:
                    parents[column] = row
                column = parents[column]


@kernel
def fill_panels(
    firsts: Array, indptr: Array, rows: Array, offsets: Array, own_indptr: Array, own_rows: Array, values: Array,
    out: Array,
) -> None:  # fmt: skip
    """Copy a factor that is stored by columns, with its rows in any order and any extra zeros, into zeroed panels."""
    places = np.zeros(len(own_indptr) - 1, np.uint32)
    for node in range(len(firsts) - 1):
        own = rows[indptr[node] : indptr[node + 1]]
        for a in range(len(own)):
            places[own[a]] = a
        for a in range(firsts[node + 1] - firsts[node]):
            line = out[offsets[node] + a * len(own) :]
            for at in range(own_indptr[own[a]], own_indptr[own[a] + 1]):
                if values[at] != 0:
                    line[places[own_rows[at]]] = values[at]
