"""Linear matrix inequalities, handed to Clarabel."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csc_matrix, csr_array, eye_array, kron, vstack

from tncomb.support.errors import TncombError


@dataclass(frozen=True)
class Inequalities:
    """Matrices of one size, each required to be positive semidefinite.

    Their entries, row by row and matrix after matrix, are `linear @ x + constant`.
    """

    size: int
    linear: csr_array
    constant: np.ndarray

    @property
    def count(self) -> int:
        return len(self.constant) // self.size**2

    @property
    def is_complex(self) -> bool:
        return self.size > 1 and bool(self.linear.data.imag.any() or self.constant.imag.any())


def _triangle(size: int) -> csr_array:
    """Clarabel's packing: the upper triangle by columns, with √2 off the diagonal."""
    column, row = np.tril_indices(size)
    weights = np.tile(np.where(row == column, 0.5, 0.5**0.5), 2)
    entries = np.concatenate([row * size + column, column * size + row])
    return csr_array((weights, (np.tile(np.arange(len(row)), 2), entries)))


def _real_embedding(size: int) -> csr_array:
    """The real part of this map takes H to [[Re H, -Im H], [Im H, Re H]]."""
    a, row, b, column = np.indices((2, size, 2, size)).reshape(4, -1)
    weights = np.array([[1, 1j], [-1j, 1]])[a, b]
    return csr_array((weights, (np.arange(len(a)), row * size + column)))


def _packing(group: Inequalities, generic: bool) -> tuple[csr_array, list[Any]]:
    size, count = group.size, group.count
    if group.is_complex:
        return _triangle(2 * size) @ _real_embedding(size), [
            clarabel.PSDTriangleConeT(2 * size)
        ] * count
    if size == 1 and not generic:
        return _triangle(1), [clarabel.NonnegativeConeT(count)]
    if size == 2 and not generic:
        rotation = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0]]) / 2**0.5
        return csr_array(rotation), [clarabel.SecondOrderConeT(3)] * count
    return _triangle(size), [clarabel.PSDTriangleConeT(size)] * count


def minimise(
    cost: np.ndarray, groups: list[Inequalities], generic: bool = False
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The solver's last point and dual matrices, whatever its status: callers must check them.

    `generic` uses semidefinite cones throughout and Clarabel's own settings, as a baseline.
    """
    packings, cones = [], []
    for group in groups:
        single, group_cones = _packing(group, generic)
        packings.append(single if group.count == 1 else kron(eye_array(group.count), single, "csr"))
        cones += group_cones
    pairs = list(zip(packings, groups, strict=True))
    linear = csc_matrix(vstack([(packing @ group.linear).real for packing, group in pairs]))
    constants = [(packing @ group.constant).real for packing, group in pairs]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    if not generic:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        # With the default, degenerate problems stop early, 1e-5 from the optimum.
        settings.static_regularization_constant = 1e-7
    quadratic = csc_matrix((len(cost), len(cost)))
    problem = clarabel.DefaultSolver(
        quadratic, cost, -linear, np.hstack(constants), cones, settings
    )
    solution = problem.solve()
    if not np.isfinite(solution.x).all():
        raise TncombError(f"the SDP solver failed: {solution.status}")
    duals = np.split(np.array(solution.z), np.cumsum([len(part) for part in constants])[:-1])
    matrices = [
        (packing.conj().T @ dual).reshape(-1, group.size, group.size)
        for (packing, group), dual in zip(pairs, duals, strict=True)
    ]
    return np.array(solution.x), matrices
