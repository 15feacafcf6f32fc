"""Finite groups from generator matrices, with irreps found numerically in a fixed gauge."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from tncomb.groups.group import Group, Label, frozen, ordered_basis, without_noise
from tncomb.groups.rep import Rep, Summand, rep_from_parts
from tncomb.support.errors import TncombError, require_integer

MAX_ORDER = 2000


def _generic_numbers(count: int, stream: int) -> np.ndarray:
    """Numbers with no pattern. A formula, because random streams may change between releases."""
    index = np.arange(1, count + 1)
    return np.sin(index * index * np.sqrt(2.0 + 3 * stream) + stream + 1)


def _generic_complex(count: int, stream: int) -> np.ndarray:
    return _generic_numbers(count, stream) + 1j * _generic_numbers(count, stream + 1)


def _require_unitaries(generators: Sequence[ArrayLike]) -> np.ndarray:
    try:
        stack = np.array(generators, dtype=complex)
    except (TypeError, ValueError):
        stack = np.empty(0)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise TncombError("generators must be a list of square matrices of one size")
    error = abs(stack @ stack.conj().transpose(0, 2, 1) - np.eye(stack.shape[1])).max()
    if not error < 1e-11:
        raise TncombError(f"a generator is not unitary: |g g† - 1| reaches {error:.1e}")
    return stack


class FiniteGroup(Group):
    """The group that unitary matrices generate.

    Irreps are labelled (0,), (1,), ... in order of dimension, the trivial one first. The same
    generators give the same irrep matrices and CG tensors on every machine, up to rounding.
    """

    def __init__(self, generators: Sequence[ArrayLike], name: str | None = None) -> None:
        self.generators = _require_unitaries(generators)
        self.generators.setflags(write=False)
        self._enumerate()
        self.name = name or f"FiniteGroup(order {len(self.elements)})"
        self._tensors: dict[tuple[Label, Label, Label], tuple[csr_array, ...]] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FiniteGroup) and np.array_equal(self.generators, other.generators)

    def __hash__(self) -> int:
        return hash((self.generators.shape, len(self._matrices)))

    def __repr__(self) -> str:
        return self.name

    def _find(self, matrix: np.ndarray) -> int | None:
        distances = abs(self._prints - self._probe @ matrix.ravel())
        for index in np.flatnonzero(distances < 1e-6):
            if abs(self._matrices[index] - matrix).max() < 1e-8:
                return int(index)
        return None

    def _enumerate(self) -> None:
        """Breadth first. `_words[k]` = (generator, earlier element) multiply to element k + 1."""
        size = self.generators.shape[1]
        self._probe = _generic_complex(size * size, 0)
        self._matrices = [np.eye(size, dtype=complex)]
        self._prints = np.array([self._probe @ self._matrices[0].ravel()])
        self._words: list[tuple[int, int]] = []
        moves = []
        for position, element in enumerate(self._matrices):
            for which, generator in enumerate(self.generators):
                image = generator @ element
                if (found := self._find(image)) is None:
                    found = len(self._matrices)
                    self._matrices.append(image)
                    self._prints = np.append(self._prints, self._probe @ image.ravel())
                    self._words.append((which, position))
                moves.append(found)
            element.setflags(write=False)
            if len(self._matrices) > MAX_ORDER:
                raise TncombError(
                    f"the generators give more than {MAX_ORDER} elements: "
                    "the group is infinite, too large, or given too imprecisely"
                )
        self._moves = np.reshape(moves, (-1, len(self.generators))).T

    @cached_property
    def _irreps(self) -> list[np.ndarray]:
        """Each irrep's matrices [element, row, column], cut from the regular representation."""
        order = len(self._matrices)
        rows = [np.arange(order)]
        for which, earlier in self._words:
            rows.append(self._moves[which][rows[earlier]])
        quotient = np.argsort(rows, axis=1)  # [g, h] is the index of g⁻¹ h
        commuting = _generic_complex(order, 2)[quotient]
        levels, vectors = np.linalg.eigh(commuting + commuting.conj().T)
        # Eigenspaces are irreps, each repeated as often as its dimension. The best separated
        # copy has the most accurate eigenvectors.
        cuts = np.flatnonzero(np.diff(levels) > 1e-9) + 1
        gaps = np.concatenate([[np.inf], np.diff(levels)[cuts - 1], [np.inf]])
        spaces = np.split(vectors, cuts, axis=1)
        signature = np.zeros((order, order), dtype=complex)  # a generic sum of translations
        signature[np.arange(order), quotient] = _generic_complex(order, 8)[:, None]
        seen: list[complex] = []
        irreps = []
        for index in np.argsort(-np.minimum(gaps[:-1], gaps[1:])):
            space = spaces[index]
            trace = np.vdot(space, signature @ space)
            if not np.isclose(trace, seen, rtol=0, atol=1e-6).any():
                seen.append(trace)
                irreps.append(_fix_gauge(np.array([space.conj().T @ space[q] for q in quotient])))
        irreps.sort(key=_character_order)
        if sum(irrep.shape[1] ** 2 for irrep in irreps) != order:
            raise TncombError(f"could not separate the irreps of {self}; try other generators")
        return irreps

    @cached_property
    def _characters(self) -> np.ndarray:
        return np.array([np.einsum("gii->g", irrep) for irrep in self._irreps])

    def _multiplicities(self, character: np.ndarray) -> dict[Label, int]:
        counts = np.rint((self._characters.conj() @ character).real / len(character))
        return {(index,): int(count) for index, count in enumerate(counts) if count}

    def _intertwiners(self, label: Label, count: int, units: np.ndarray) -> np.ndarray:
        """From units[j] = sum of conj(irrep(g)[j, 0]) rep(g), the maps [copy, m, wire]."""
        units = units * self.dimension(label) / len(self._matrices)
        highest = ordered_basis(units[0].T, count)
        return without_noise(np.einsum("jxy,cy->cjx", units, highest).conj())

    def rep(self, images: Sequence[ArrayLike]) -> Rep:
        """The representation that sends the generators to `images`."""
        stack = _require_unitaries(images)
        if len(images) != len(self.generators):
            raise TncombError(f"{self} has {len(self.generators)} generators, not {len(images)}")
        built = [np.eye(stack.shape[1])]
        for which, earlier in self._words:
            built.append(stack[which] @ built[earlier])
        matrices = np.array(built)
        if abs(stack[:, None] @ matrices - matrices[self._moves]).max() > 1e-8:
            raise TncombError(f"these matrices break the relations of the generators of {self}")
        summands: list[Summand] = []
        rows: list[np.ndarray] = []
        for label, count in self._multiplicities(np.einsum("gii->g", matrices)).items():
            units = np.tensordot(self._irreps[label[0]][:, :, 0].conj(), matrices, (0, 0))
            rows.extend(self._intertwiners(label, count, units))
            summands += [Summand(label, False)] * count
        return rep_from_parts(self, summands, np.vstack(rows))

    @property
    def defining(self) -> Rep:
        return self.rep(list(self.generators))

    @property
    def irreps(self) -> list[Rep]:
        return [Rep(self, index) for index in range(len(self._irreps))]

    @property
    def trivial(self) -> Label:
        return (0,)

    @property
    def identity(self) -> np.ndarray:
        return self._matrices[0]

    @property
    def elements(self) -> Sequence[np.ndarray]:
        return tuple(self._matrices)

    def is_label(self, label: Label) -> bool:
        return 0 <= label[0] < len(self._irreps)

    def dimension(self, label: Label) -> int:
        return int(self._irreps[label[0]].shape[1])

    def dual(self, label: Label) -> Label:
        return next(iter(self._multiplicities(self._characters[label].conj())))

    def fuse(self, a: Label, b: Label) -> dict[Label, int]:
        return self._multiplicities(self._characters[a] * self._characters[b])

    def cg(self, a: Label, b: Label, c: Label) -> tuple[csr_array, ...]:
        if (a, b, c) not in self._tensors:
            first, second, third = (self._irreps[label[0]] for label in (a, b, c))
            size = first.shape[1] * second.shape[1]
            units = np.einsum("gj,gab,gcd->jacbd", third[:, :, 0].conj(), first, second)
            count = self.fuse(a, b).get(c, 0)
            maps = self._intertwiners(c, count, units.reshape(-1, size, size)) if count else ()
            self._tensors[a, b, c] = tuple(map(frozen, maps))
        return self._tensors[a, b, c]

    def matrix(self, label: Label, element: np.ndarray) -> np.ndarray:
        fits = np.shape(element) == self.identity.shape
        if not fits or (index := self._find(np.asarray(element))) is None:
            raise TncombError(f"this matrix is not an element of {self}")
        return self._irreps[label[0]][index].copy()

    def random_element(self, rng: np.random.Generator) -> np.ndarray:
        return self._matrices[rng.integers(len(self._matrices))]


def _character_order(matrices: np.ndarray) -> tuple[float, ...]:
    character = np.round(np.einsum("gii->g", matrices), 6)
    return (matrices.shape[1], *-character.real, *-character.imag)


def _fix_gauge(matrices: np.ndarray) -> np.ndarray:
    """Diagonalises one fixed element of the group algebra, and takes phases from another."""
    order = len(matrices)
    is_real = np.einsum("gij,gji->", matrices, matrices).real > order / 2  # Frobenius-Schur
    numbers = _generic_numbers if is_real else _generic_complex
    first, second = (np.tensordot(numbers(order, stream), matrices, 1) for stream in (4, 6))
    basis = np.linalg.eigh(first + first.conj().T)[1]
    links = basis[:, 0].conj() @ second @ basis
    links[0] = 1
    basis = basis * (abs(links) / links)
    matrices = basis.conj().T @ matrices @ basis
    return without_noise(matrices.real if is_real else matrices)


def cyclic_group(order: int) -> FiniteGroup:
    """Generated by the 1×1 matrix exp(2πi / order)."""
    phase = np.exp(2j * np.pi / require_integer("order", order, 1))
    return FiniteGroup([[[phase]]], f"Z{order}")


def dihedral_group(sides: int) -> FiniteGroup:
    """The symmetries of a regular polygon, as 2×2 rotations and reflections."""
    angle = 2 * np.pi / require_integer("sides", sides, 2)
    rotation = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return FiniteGroup([rotation, np.diag([1, -1])], f"D{sides}")


def symmetric_group(points: int) -> FiniteGroup:
    """Permutation matrices, generated by a transposition and a cycle."""
    identity = np.eye(require_integer("points", points, 2))
    return FiniteGroup([identity[[1, 0, *range(2, points)]], np.roll(identity, 1, 0)], f"S{points}")
