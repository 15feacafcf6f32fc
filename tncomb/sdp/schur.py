"""The Newton system of the interior method: one row for each of the dual's coordinates."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.linalg import blas

from tncomb.sdp.blocks import Program
from tncomb.sdp.cholesky import SparseCholesky, dense_cholesky
from tncomb.support.memory import require_memory


class ScalarSystem:
    """Unknowns of width 1 make a sparse system."""

    def __init__(self, program: Program) -> None:
        # Separators of the graph are about as large as its widest stage.
        require_memory(16 * int(np.diff(program.stages).max()) ** 2, "the small SDP")
        touched = [block.touched for block in program.blocks]
        rows = np.concatenate([np.repeat(t, t.shape[1], axis=1).ravel() for t in touched])
        columns = np.concatenate([np.tile(t, t.shape[1]).ravel() for t in touched])
        self.cholesky = SparseCholesky(rows, columns, len(program.cost))
        self.solve = self.cholesky.solve
        require_memory(self.cholesky.peak_bytes, "the small SDP")

    def factorise(self, entries: Iterable[np.ndarray]) -> None:
        self.cholesky.factorise(np.concatenate(list(entries), axis=None))


def staged_bytes(sizes: np.ndarray) -> float:
    sizes = np.asarray(sizes, dtype=float)
    return float(8 * (4 * sizes @ sizes + 6 * sizes.max() ** 2))


class StagedSystem:
    """Wider unknowns fill their stage, so the system is block-tridiagonal with dense blocks."""

    def __init__(self, program: Program) -> None:
        self.program, self.runs = program, [slice(*ends) for ends in pairwise(program.stages)]
        require_memory(staged_bytes(np.diff(program.stages)), "the small SDP")

    def _assembled(
        self, entries: Iterable[np.ndarray]
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        stages = self.program.stages
        sizes = [*np.diff(stages), 1]  # the constant is a last stage, which is never solved for
        own = [np.zeros((size, size)) for size in sizes]
        below = [np.zeros((later, size)) for size, later in pairwise(sizes)]
        for block, matrices in zip(self.program.blocks, entries, strict=True):
            cut = block.sources.shape[1]
            for sources, targets, matrix in zip(
                block.sources, block.targets, matrices, strict=True
            ):
                k = int(np.searchsorted(stages, sources[0], side="right")) - 1
                here, there = sources - stages[k], targets - stages[k + 1]
                # One unknown may stand in a block twice, so the entries must add up.
                parts = [(own[k], here, here, matrix[:cut, :cut])]
                if k + 1 < len(self.runs):
                    parts.append((below[k], there, here, matrix[cut:, :cut]))
                    parts.append((own[k + 1], there, there, matrix[cut:, cut:]))
                for target, rows, columns, part in parts:
                    places = rows[:, None] * target.shape[1] + columns
                    np.add.at(target.ravel(), places.ravel(), part.ravel())
        return own[:-1], below[:-1]

    def factorise(self, entries: Iterable[np.ndarray]) -> None:
        own, self.links = self._assembled(entries)
        self.scale = 1 / np.sqrt(np.concatenate([matrix.diagonal() for matrix in own]))
        self.factors: list[np.ndarray] = []
        for k, run in enumerate(self.runs):
            matrix = own.pop(0) * np.outer(self.scale[run], self.scale[run])
            if k:
                link = self.links[k - 1] * np.outer(self.scale[run], self.scale[self.runs[k - 1]])
                self.links[k - 1] = blas.dtrsm(
                    1.0, self.factors[-1], link, side=1, lower=1, trans_a=1
                )
                matrix -= self.links[k - 1] @ self.links[k - 1].T
            self.factors.append(dense_cholesky(matrix))

    def solve(self, right: np.ndarray) -> np.ndarray:
        parts = [(right * self.scale)[run] for run in self.runs]
        for k, factor in enumerate(self.factors):
            earlier = self.links[k - 1] @ parts[k - 1] if k else 0
            parts[k] = blas.dtrsv(factor, parts[k] - earlier, lower=1)
        for k, factor in reversed(list(enumerate(self.factors))):
            later = parts[k + 1] @ self.links[k] if k < len(self.links) else 0
            parts[k] = blas.dtrsv(factor, parts[k] - later, lower=1, trans=1)
        return np.concatenate(parts) * self.scale
