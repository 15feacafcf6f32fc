"""Real coordinates for block-diagonal Hermitian matrices."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array


def coordinate_counts(widths: np.ndarray, is_complex: bool) -> np.ndarray:
    widths = widths.astype(np.int64)
    return widths**2 if is_complex else widths * (widths + 1) // 2


class Coordinates:
    """Y = Σ_p y_p E_p, with E_p = c_p |i_p⟩⟨j_p| + h.c. and c_p = 1/2, 1 or the imaginary unit."""

    def __init__(self, widths: tuple[int, ...], is_complex: bool) -> None:
        self.widths, self.size = widths, sum(widths)
        self.is_diagonal = self.size == len(widths)
        parts = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
        for width, first in zip(widths, np.cumsum([0, *widths]), strict=False):
            i, j = np.tril_indices(width)
            parts.append((first + i, first + j, np.where(i == j, 0.5, 1.0)))
            if is_complex and width > 1:
                i, j = np.tril_indices(width, -1)
                parts.append((first + i, first + j, np.full(len(i), 1j)))
        self.i, self.j, self.c = map(np.concatenate, zip(*parts, strict=True))
        self.diagonal = np.flatnonzero(self.i == self.j)

    @cached_property
    def basis(self) -> csr_array:
        """[p, (row, column)]."""
        entries = np.concatenate([self.i * self.size + self.j, self.j * self.size + self.i])
        places = np.tile(np.arange(len(self.c)), 2), entries
        values = np.concatenate([self.c, self.c.conj()])
        return csr_array((values, places), shape=(len(self.c), self.size**2))

    def matrices(self, values: np.ndarray) -> np.ndarray:
        """From coordinates [b, p]."""
        if self.is_diagonal:
            return values[:, :, None] * np.eye(self.size)
        return (values @ self.basis).reshape(len(values), self.size, self.size)

    def traces(self, matrices: np.ndarray) -> np.ndarray:
        """Tr(E_p H) for Hermitian matrices [b, size, size]: the adjoint of `matrices`."""
        return (2 * self.c * matrices[:, self.j, self.i]).real

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Re Tr(E_p first E_q second), as [b, p, q]."""
        if self.is_diagonal:
            return (first * second.conj()).real
        total, second = np.zeros((len(first), len(self.c), len(self.c))), second.conj()
        for row, other_row, c in ((self.j, self.i, self.c), (self.i, self.j, self.c.conj())):
            left, right = first[:, row] * c[:, None], second[:, other_row]
            for column, other, d in ((self.i, self.j, self.c), (self.j, self.i, self.c.conj())):
                term = left.take(column, axis=2)
                term *= right.take(other, axis=2)
                total += (term * d).real
        return total


@lru_cache(maxsize=1024)
def coordinates(widths: tuple[int, ...], is_complex: bool) -> Coordinates:
    return Coordinates(widths, is_complex)
