"""The quantities as maxima of smooth pieces, which a gradient search can follow.

The worst case of max(r) is the largest worst case of any element of r, so each element is a piece
with worst scenarios of its own. An average has no such split, and is one piece.
"""

import numpy as np
from scipy import sparse

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.quantities import Quantities
from hpcrobust.optimize.problem.system import System
from hpcrobust.study.formula import joint_pieces

# A piece that reads no more rows of the table than this is differentiated by each of them.
_MOST_READ = 8
_ROWS_AT_ONCE = 256
# A power of two, and large enough that a piece's constant does not blur its coefficients.
_PROBE = 2.0**40
_TEST_COLUMNS = 32


class QuantityPieces:
    """``owners`` gives each piece's quantity, and ``reads`` the rows of the table that it needs."""

    def __init__(self, system: System, quantities: Quantities) -> None:
        self._system, self._reading = system, dict[bytes, Array]()
        split = [q for q in quantities if q.measure.scenarios != "quadrature"]
        self._split = joint_pieces([(quantity.formula, quantity.sign) for quantity in split])
        self._whole = [q for q in quantities if q.measure.scenarios == "quadrature"]
        self.owners: Array = np.array(
            [*(split[i].row for i in self._split.owners), *(q.row for q in self._whole)]
        )
        self._order = np.argsort(self.owners, kind="stable")
        self._starts = np.searchsorted(self.owners[self._order], np.arange(len(quantities)))
        if system.has_function or any(q.formula.has_branches for q in quantities):
            # The user's function may read anything. It may hide a NaN, as a branch may.
            self.is_dense = np.ones(len(self.owners), dtype=bool)
            self.reads = sparse.csr_array((len(self.owners), system.height), dtype=bool)
        else:
            self.reads = self._probe(np.nan, 0.5).astype(bool)
            self.is_dense = np.diff(self.reads.indptr) > _MOST_READ
        counts = np.diff(self.reads.indptr) * ~self.is_dense
        place = np.arange(counts.max(initial=0))
        self._is_read = place < counts[:, None]
        self._rows = self.reads.indices[(self.reads.indptr[:-1, None] + place) * self._is_read]
        self._find_affine()

    def __call__(self, table: Array) -> Array:
        """Every piece, shape (pieces, m); not finite where it is undefined."""
        values, count = self._system.named(table), table.shape[1]
        split = np.broadcast_to(self._split(values), (self._split.size, count))
        whole = [self._system.largest(quantity, values, count)[None] for quantity in self._whole]
        return np.concatenate([split, *whole]) if whole else split

    def reading(self, rows: Array) -> Array:
        """Whether each piece may read any of these rows of the table."""
        if (key := rows.tobytes()) not in self._reading:
            self._reading[key] = self.is_dense | (self.reads[:, rows].sum(1) > 0)
        return self._reading[key]

    def largest(self, values: Array) -> Array:
        """The quantities (quantities, ...) from their pieces (pieces, ...)."""
        largest: Array = np.maximum.reduceat(values[self._order], self._starts)
        return largest

    def deciding(self, values: Array, rows: list[int]) -> Array:
        """The largest piece of each of these quantities, shape (rows, ...)."""
        groups = np.split(self._order, self._starts[1:])
        return np.array([groups[row][values[groups[row]].argmax(0)] for row in rows])

    def differentiate(self, table: Array, steps: Array, pieces: Array) -> tuple[Array, Array]:
        """Piece ``pieces[i]`` in column i, and its derivative by that column, shape as ``table``.

        The derivative of a dense piece is left at zero. Each column needs only its own piece, so
        one evaluation can move a different row in each column.
        """
        columns, slopes = np.arange(len(pieces)), np.zeros(table.shape)
        rows, is_read = self._rows[pieces].T, self._is_read[pieces].T
        if self._is_affine[pieces].all():
            factors = self._factors[pieces].T
            np.add.at(slopes, (rows, columns), factors)
            return (factors * table[rows, columns]).sum(0) + self._constants[pieces], slopes
        values = self(table)[pieces, columns]
        for row, wanted in zip(rows, is_read, strict=True):
            if wanted.any():
                at, moved = (row[wanted], columns[wanted]), table.copy()
                moved[at] += steps[at]
                slopes[at] = (self(moved)[pieces, columns] - values)[wanted] / steps[at]
        return values, slopes

    def _probe(self, value: float, others: float) -> sparse.csr_array:
        """How each piece changes as each row in turn takes ``value``, shape (pieces, rows)."""
        height, blocks = self._system.height, []
        base = self(np.full((height, 1), others))
        for start in range(0, height, _ROWS_AT_ONCE):
            chosen = np.eye(height, min(_ROWS_AT_ONCE, height - start), -start, dtype=bool)
            with np.errstate(invalid="ignore"):
                blocks.append(sparse.csr_array(self(np.where(chosen, value, others)) - base))
        return sparse.hstack(blocks, format="csr")

    def _find_affine(self) -> None:
        """Most pieces are an element less a limit. Those need no formula evaluated at all."""
        self._is_affine = ~self.is_dense
        if not self._rows.size or not self._is_affine.any():
            self._is_affine = np.zeros(len(self.owners), dtype=bool)
            return
        height, rng = self._system.height, np.random.default_rng(0)
        each = np.arange(len(self.owners))[:, None]
        self._factors = self._probe(_PROBE, 0.0)[each, self._rows].toarray() / _PROBE
        self._factors[~self._is_read] = 0
        self._constants = self(np.zeros((height, 1)))[:, 0]
        # Values of both signs and of every size, so that any kink lies between some of them.
        table = rng.standard_normal((height, _TEST_COLUMNS)) * np.logspace(-9, 15, _TEST_COLUMNS)
        with np.errstate(all="ignore"):
            terms = self._factors[..., None] * table[self._rows]
            miss = np.abs(terms.sum(1) + self._constants[:, None] - self(table))
            size = np.abs(terms).sum(1) + np.abs(self._constants)[:, None]
            self._is_affine &= ((miss <= 1e-9 * size) & np.isfinite(size)).all(1)
