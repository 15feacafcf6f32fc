"""What a symmetry group must provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from tncomb.support.errors import TncombError
from tncomb.support.inputs import as_ndarray, exact_unitary

Label = tuple[int, ...]
Element = Any


class Group(ABC):
    """A compact group with a fixed unitary matrix form for each irrep.

    Irreps are labelled by integer tuples of one length. A group is hashable, equal groups give
    equal tensors, and `check_group` tests the rest of the contract:

    - `matrix(a, g)` is a unitary representation, and `dual(a)` labels its conjugate's class;
    - `fuse(a, b)` counts the irreps in a ⊗ b;
    - the `cg(a, b, c)` tensors intertwine, and stacked over c they form a unitary.
    """

    @property
    @abstractmethod
    def trivial(self) -> Label:
        """The label of the trivial irrep."""

    @abstractmethod
    def is_label(self, label: Label) -> bool:
        """Whether a tuple of the right length names an irrep."""

    @abstractmethod
    def dimension(self, label: Label) -> int: ...

    @abstractmethod
    def dual(self, label: Label) -> Label: ...

    @abstractmethod
    def fuse(self, a: Label, b: Label) -> dict[Label, int]:
        """The multiplicity of each irrep that occurs in a ⊗ b."""

    @abstractmethod
    def cg(self, a: Label, b: Label, c: Label) -> Sequence[csr_array]:
        """One matrix [m_c, (m_a, m_b)] for each copy of c in a ⊗ b."""

    @abstractmethod
    def matrix(self, label: Label, element: Element) -> np.ndarray: ...

    @abstractmethod
    def random_element(self, rng: np.random.Generator) -> Element:
        """A Haar-random element. Elements are unitary matrices, unless `multiply` says else."""

    @property
    @abstractmethod
    def identity(self) -> Element: ...

    def multiply(self, first: Element, second: Element) -> Element:
        return self.require_element(first) @ self.require_element(second)

    def invert(self, element: Element) -> Element:
        return self.require_element(element).conj().T

    def require_element(self, element: Element) -> Element:
        """A matrix element as an exact unitary. A group with its own operations is left alone."""
        if type(self).multiply is not Group.multiply or type(self).invert is not Group.invert:
            return element
        matrix, what = as_ndarray(element, "a group element"), f"an element of {self}"
        if matrix.shape != (shape := np.shape(self.identity)):
            raise TncombError(f"{what} must have shape {shape}, not {matrix.shape}")
        return exact_unitary(matrix, what)

    @property
    def elements(self) -> Sequence[Element] | None:
        """Every element, if the group is finite."""
        return None

    def require_label(self, label: int | Sequence[int]) -> Label:
        entries = np.atleast_1d(label)
        parsed = tuple(entries.tolist())
        well_formed = entries.dtype.kind in "iu" and entries.shape == (len(self.trivial),)
        if not well_formed or not self.is_label(parsed):
            raise TncombError(f"{label!r} does not label an irrep of {self}")
        return parsed


def frozen(matrix: Any) -> csr_array:
    """A sparse matrix that is safe to cache: callers cannot write to it."""
    sparse = csr_array(matrix)
    sparse.sum_duplicates()
    for array in (sparse.data, sparse.indices, sparse.indptr):
        array.setflags(write=False)
    return sparse


def without_noise(matrix: np.ndarray) -> np.ndarray:
    """Drops rounding errors from entries that should vanish, so real stays real."""
    real, imaginary = (np.where(abs(part) < 1e-14, 0, part) for part in (matrix.real, matrix.imag))
    return real + 1j * imaginary if imaginary.any() else real


def ordered_basis(vectors: np.ndarray, count: int) -> np.ndarray:
    """`count` orthonormal rows spanning the rows of `vectors`.

    Each pivot is the first row that is nearly the longest, so rounding cannot change the choice.
    """
    basis = []
    for _ in range(count):
        norms = np.linalg.norm(vectors, axis=1)
        pivot = np.argmax(norms > 0.6180339887 * norms.max())
        basis.append(vectors[pivot] / norms[pivot])
        vectors = vectors - np.outer(vectors @ basis[-1].conj(), basis[-1])
    return np.array(basis)
