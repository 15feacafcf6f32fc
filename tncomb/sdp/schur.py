"""The Newton system of the interior method: one row for each of the dual's coordinates.

Its entries are H[p, q] = Re Tr(A_p X A_q Z⁻¹), with A_p the slack's derivative along coordinate p.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from tncomb.sdp.blocks import Blocks, Program
from tncomb.sdp.cholesky import SparseCholesky, dense_cholesky
from tncomb.sdp.coordinates import coordinates
from tncomb.support.memory import require_memory

_CACHED_ENTRIES = 2**16


class ScalarSystem:
    """Unknowns of width 1 make a sparse system."""

    def __init__(self, program: Program) -> None:
        self.blocks = program.blocks
        touched = [block.touched for block in program.blocks]
        rows = np.concatenate([np.repeat(t, t.shape[1], axis=1).ravel() for t in touched])
        columns = np.concatenate([np.tile(t, t.shape[1]).ravel() for t in touched])
        self.cholesky = SparseCholesky(rows, columns, len(program.cost))
        self.solve = self.cholesky.solve
        require_memory(self.cholesky.peak_bytes, "the small SDP")

    def factorise(self, grams: list[np.ndarray], inverses: list[np.ndarray]) -> None:
        entries = [
            (block.spread(gram) * block.spread(inverse).conj()).real * np.outer(signs, signs)
            for block, gram, inverse in zip(self.blocks, grams, inverses, strict=True)
            for signs in [block.members()[2]]
        ]
        self.cholesky.factorise(np.concatenate(entries, axis=None))


def staged_bytes(sizes: np.ndarray) -> float:
    """Each stage's factor and its link to the next, and a copy of the largest."""
    sizes = np.asarray(sizes, dtype=float)
    return float(8 * (sizes @ sizes + sizes[1:] @ sizes[:-1] + 1.5 * sizes.max() ** 2))


class _Pairs(NamedTuple):
    """Pairs of unknown matrices with the same two widths, and the m places where each pair meets.

    `rows` and `columns` [pair] are their first coordinates. In the flattened `spread` of all
    blocks, a meeting has its `corners` [pair, m] and row `strides`. `signs` are 0 for padding.
    """

    widths: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    corners: np.ndarray
    strides: np.ndarray
    signs: np.ndarray


def _meetings(program: Program) -> Iterator[np.ndarray]:
    """[(two widths, row, column, corner, stride, sign), meeting], on and below the diagonal."""
    start = 0
    for block in program.blocks:
        firsts, widths, signs = block.members()
        stride, places = widths.sum(), widths.cumsum() - widths
        unknown = firsts[:, :, None] < len(program.cost)
        b, s, t = np.nonzero(unknown & (firsts[:, :, None] >= firsts[:, None, :]))
        corners = start + (b * stride + places[s]) * stride + places[t]
        found = (
            widths[s],
            widths[t],
            firsts[b, s],
            firsts[b, t],
            corners,
            stride,
            signs[s] * signs[t],
        )
        yield np.array(np.broadcast_arrays(*found), dtype=np.int64)
        start += len(block) * stride**2


def _pairs(program: Program) -> Iterator[_Pairs]:
    meetings = np.hstack(list(_meetings(program)))
    meetings = meetings[:, np.lexsort(meetings[3::-1])]
    for part in np.split(meetings, np.flatnonzero(np.diff(meetings[:2]).any(axis=0)) + 1, axis=1):
        is_first = np.append(True, np.diff(part[2:4]).any(axis=0))
        pair, starts = is_first.cumsum() - 1, np.flatnonzero(is_first)
        place = np.arange(len(pair)) - starts[pair]
        padded = np.zeros((3, len(starts), place.max() + 1), dtype=np.int64)
        padded[:, pair, place] = part[4:]
        yield _Pairs((int(part[0, 0]), int(part[1, 0])), *part[2:4, starts], *padded)


class StagedSystem:
    """Wider unknowns fill their stage, so the system is block-tridiagonal with dense blocks."""

    def __init__(self, program: Program) -> None:
        self.program, self.runs = program, [slice(*ends) for ends in pairwise(program.stages)]
        self.sizes = np.diff(program.stages)
        spread = sum(len(b) * b.vectors.shape[1] ** 2 for b in program.blocks)
        require_memory(staged_bytes(self.sizes) + 64 * spread, "the small SDP")
        self.pairs = list(_pairs(program))
        # Column by column, each stage's own matrix, and after it the link to the next stage.
        areas = np.column_stack([self.sizes**2, self.sizes * np.append(self.sizes[1:], 0)]).ravel()
        self.starts = np.append(0, areas.cumsum())
        self.entries = np.zeros(self.starts[-1])

    def _matrix(self, stage: int, below: int) -> np.ndarray:
        run = slice(*self.starts[2 * stage + below :][:2])
        return self.entries[run].reshape(-1, self.sizes[stage], order="F")

    def _assemble(self, pairs: _Pairs, primal: np.ndarray, dual: np.ndarray) -> None:
        """Writes these pairs' entries, in pieces that stay in the cache."""
        tall, wide = (coordinates((width,), np.iscomplexobj(primal)) for width in pairs.widths)
        stages = self.program.stages
        here, there = (
            np.searchsorted(stages, at, "right") - 1 for at in (pairs.columns, pairs.rows)
        )
        heights = self.sizes[there]
        corners = self.starts[here + there] + (pairs.columns - stages[here]) * heights
        corners += pairs.rows - stages[there]
        cost = tall.size * max(tall.size, 4 * pairs.signs.shape[1])
        columns = max(1, _CACHED_ENTRIES // cost)
        count = max(1, columns // len(wide.c))
        for first in range(0, len(corners), count):
            some = slice(first, first + count)
            places = pairs.corners[some, :, None, None] + np.arange(wide.size)[:, None]
            places = places + pairs.strides[some, :, None, None] * np.arange(tall.size)
            left, right = (
                primal[places].conj() * pairs.signs[some, :, None, None],
                dual[places].conj(),
            )
            for start in range(0, len(wide.c), columns):
                values = tall.products(left, right, wide, slice(start, start + columns))
                tops = corners[some, None] + heights[some, None] * (
                    start + np.arange(values.shape[1])
                )
                windows = np.lib.stride_tricks.sliding_window_view(
                    self.entries, len(tall.c), writeable=True
                )
                windows[tops] = values

    def factorise(self, grams: list[np.ndarray], inverses: list[np.ndarray]) -> None:
        primal, dual = (
            np.concatenate(list(map(Blocks.spread, self.program.blocks, matrices)), axis=None)
            for matrices in (grams, inverses)
        )
        self.entries[:] = 0
        for pairs in self.pairs:
            self._assemble(pairs, primal, dual)
        self.factors = [self._matrix(k, 0) for k in range(len(self.runs))]
        self.links = [self._matrix(k, 1) for k in range(len(self.runs) - 1)]
        self.scale = 1 / np.sqrt(np.concatenate([matrix.diagonal() for matrix in self.factors]))
        for k, (run, matrix) in enumerate(zip(self.runs, self.factors, strict=True)):
            matrix *= self.scale[run]
            matrix *= self.scale[run, None]
            if k:
                link = self.links[k - 1]
                link *= self.scale[self.runs[k - 1]]
                link *= self.scale[run, None]
                blas.dtrsm(
                    1.0, self.factors[k - 1], link, side=1, lower=1, trans_a=1, overwrite_b=1
                )
                blas.dsyrk(-1.0, link, 1.0, matrix, lower=1, overwrite_c=1)
            matrix[:] = dense_cholesky(matrix)

    def solve(self, right: np.ndarray) -> np.ndarray:
        parts = [(right * self.scale)[run] for run in self.runs]
        for k, factor in enumerate(self.factors):
            earlier = self.links[k - 1] @ parts[k - 1] if k else 0
            parts[k] = blas.dtrsv(factor, parts[k] - earlier, lower=1)
        for k, factor in reversed(list(enumerate(self.factors))):
            later = parts[k + 1] @ self.links[k] if k < len(self.links) else 0
            parts[k] = blas.dtrsv(factor, parts[k] - later, lower=1, trans=1)
        return np.concatenate(parts) * self.scale


def newton_system(program: Program) -> ScalarSystem | StagedSystem:
    return ScalarSystem(program) if program.is_scalar else StagedSystem(program)
