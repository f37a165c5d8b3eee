"""Vectors of affine functions of a program's variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from drssd_server.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, slots=True)
class Affine:
    """Entry r is `constant[r]` plus `values[k] * variable[columns[k]]` over all k in row r.

    Arithmetic is elementwise, and a vector of one entry stretches to fit, as in NumPy.
    """

    rows: Ints
    columns: Ints
    values: Floats
    constant: Floats

    # Makes NumPy hand `array * affine` and `array @ affine` to this class.
    __array_ufunc__ = None

    @staticmethod
    def of(value: "Operand") -> "Affine":
        if isinstance(value, Affine):
            return value
        none = np.empty(0, dtype=np.intp)
        return Affine(none, none, np.empty(0), np.array(value, dtype=float, ndmin=1))

    @staticmethod
    def stack(parts: Sequence["Operand"]) -> "Affine":
        vectors = [part if isinstance(part, Affine) else Affine.of(part) for part in parts]
        rows, constants = [v.rows for v in vectors], [v.constant for v in vectors]
        starts = list(accumulate(map(len, constants[:-1]), initial=0))
        return Affine(
            np.concatenate(rows) + np.array(starts).repeat(list(map(len, rows))),
            np.concatenate([vector.columns for vector in vectors]),
            np.concatenate([vector.values for vector in vectors]),
            np.concatenate(constants),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, index: Ints | slice | int) -> "Affine":
        """The entries at `index`, which may repeat."""
        wanted = np.arange(len(self))[index].ravel()
        sizes = np.bincount(self.rows, minlength=len(self))
        starts, counts = (np.cumsum(sizes) - sizes)[wanted], sizes[wanted]
        rows = np.repeat(np.arange(len(wanted)), counts)
        within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        terms = np.argsort(self.rows, kind="stable")[starts[rows] + within]
        return Affine(rows, self.columns[terms], self.values[terms], self.constant[wanted])

    def __add__(self, other: "Operand") -> "Affine":
        other = Affine.of(other)
        size = len(other) if len(self) == 1 else len(self)
        left, right = self._stretched(size), other._stretched(size)
        return Affine(
            np.concatenate([left.rows, right.rows]),
            np.concatenate([left.columns, right.columns]),
            np.concatenate([left.values, right.values]),
            left.constant + right.constant,
        )

    __radd__ = __add__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: "Operand") -> "Affine":
        return self + -other

    def __rsub__(self, other: Floats | float) -> "Affine":
        return -self + other

    def __mul__(self, factor: Floats | float) -> "Affine":
        if not isinstance(factor, np.ndarray):
            return Affine(self.rows, self.columns, self.values * factor, self.constant * factor)
        wide = self._stretched(len(factor))
        values = wide.values * factor[wide.rows]
        return Affine(wide.rows, wide.columns, values, wide.constant * factor)

    __rmul__ = __mul__

    def __rmatmul__(self, matrix: Floats) -> "Affine":
        """A dense matrix, or one row of coefficients, times this vector."""
        matrix = np.atleast_2d(matrix)
        products = matrix[:, self.rows] * self.values
        rows, terms = np.nonzero(products)
        return Affine(rows, self.columns[terms], products[rows, terms], matrix @ self.constant)

    def sum(self) -> "Affine":
        total = self.constant.sum(keepdims=True)
        return Affine(np.zeros_like(self.rows), self.columns, self.values, total)

    def sum_by(self, groups: Ints, size: int) -> "Affine":
        """Entry g of the result is the sum of the entries whose group is g."""
        return Affine(
            groups[self.rows], self.columns, self.values, add_up(groups, self.constant, size)
        )

    def at(self, variables: Floats) -> Floats:
        """The entries' values for these values of the program's variables."""
        return self.constant + add_up(self.rows, self.values * variables[self.columns], len(self))

    def merged(self) -> "Affine":
        """The same vector with terms sorted by row and column, none repeated and none zero."""
        width = int(self.columns.max(initial=0)) + 1
        keys, values = self.rows * width + self.columns, self.values
        if (keys[1:] <= keys[:-1]).any():
            keys, position = np.unique(keys, return_inverse=True)
            values = add_up(position, values, len(keys))
        kept = values != 0
        rows, columns = np.divmod(keys[kept], width)
        return Affine(rows, columns, values[kept], self.constant)

    def _stretched(self, size: int) -> "Affine":
        if len(self) == size:
            return self
        if len(self) != 1:
            raise ValueError(f"cannot combine vectors of {len(self)} and {size} entries")
        rows = np.repeat(np.arange(size), len(self.rows))
        terms = np.arange(len(rows)) % max(len(self.rows), 1)
        return Affine(rows, self.columns[terms], self.values[terms], self.constant.repeat(size))


Operand = Affine | Floats | float


def add_up(groups: Ints, values: Floats, size: int) -> Floats:
    """The sum of the values in each of `size` groups."""
    return np.bincount(groups, values, size).astype(float, copy=False)
