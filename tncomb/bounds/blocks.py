"""The blocks of the small SDP, cut from the walk's recoupling matrices."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tncomb.recoupled.walk import Walk


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return np.swapaxes(matrices, -1, -2).conj()


def times(first: np.ndarray, *rest: np.ndarray) -> np.ndarray:
    """A product of batches of matrices. Most are 1×1, which `@` handles slowly."""
    for other in rest:
        first = first * other if first.shape[-1] == 1 else first @ other
    return first


def least_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 1:
        return matrices[:, 0, 0].real
    return np.linalg.eigvalsh(matrices)[:, 0]


@dataclass(frozen=True, eq=False)
class Blocks:
    """All blocks of one shape. Sectors and slots are numbered through the whole walk.

    Column j of `recoupling[b]` is slot `slots[b, j]`, which leaves sector `sources[b, j]`.
    Row i arrives in sector `targets[b, i]`. One sector past the last is the score.
    """

    recoupling: np.ndarray
    slots: np.ndarray
    sources: np.ndarray
    targets: np.ndarray

    @property
    def size(self) -> int:
        return int(self.slots.shape[1])

    def select(self, chosen: np.ndarray) -> "Blocks":
        arrays = (self.recoupling, self.slots, self.sources, self.targets)
        return Blocks(*(array[chosen] for array in arrays))

    def slack(self, values: np.ndarray) -> np.ndarray:
        """diag(y) - W† diag(y_next) W, for `values` that end with the score's value."""
        slack = times(adjoint(self.recoupling), -values[self.targets, None] * self.recoupling)
        diagonal = np.arange(self.size)
        slack[:, diagonal, diagonal] += values[self.sources]
        return slack

    def outflow(self, grams: np.ndarray, length: int) -> np.ndarray:
        """Probability that leaves each sector, less what arrives: the adjoint of `slack`."""
        leaving = np.einsum("bii->bi", grams).real
        arriving = (times(self.recoupling, grams) * self.recoupling.conj()).sum(axis=2).real
        return np.bincount(self.sources.ravel(), leaving.ravel(), length) - np.bincount(
            self.targets.ravel(), arriving.ravel(), length
        )


@dataclass(frozen=True, eq=False)
class Point:
    """A dual value for each sector, and the primal Gram matrices of each group of blocks."""

    values: np.ndarray
    grams: list[np.ndarray]


def _members(block: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Items sorted by block; where each block's run starts; and each block's size."""
    sizes = np.bincount(block, minlength=count)
    return np.argsort(block, kind="stable"), np.cumsum(sizes) - sizes, sizes


def split_into_blocks(walk: Walk) -> list[Blocks]:
    """The connected components of the recoupling, grouped by shape."""
    steps, offsets, slot_offsets = walk.steps, walk.sector_offsets, walk.slot_offsets
    score = np.full(steps[-1].recoupling.shape[0], walk.sector_count)
    source = np.concatenate([step.out_sector + offsets[k] for k, step in enumerate(steps)])
    target = np.concatenate(
        [*(step.in_sector + offsets[k] for k, step in enumerate(steps) if k), score]
    )
    matrices = [step.recoupling for step in steps]
    row = np.repeat(np.arange(len(target)), np.concatenate([np.diff(m.indptr) for m in matrices]))
    column = np.concatenate([m.indices + slot_offsets[k] for k, m in enumerate(matrices)])
    value = np.concatenate([m.data for m in matrices])

    nodes = len(target) + len(source)
    graph = coo_array((np.ones(len(row)), (row, column + len(target))), shape=(nodes, nodes))
    count, block = connected_components(graph, directed=False)
    row_order, row_start, height = _members(block[: len(target)], count)
    column_order, column_start, width = _members(block[len(target) :], count)
    inner_row = np.argsort(row_order)[row] - row_start[block[row]]
    inner_column = np.argsort(column_order)[column] - column_start[block[row]]

    grouped = []
    for rows, columns in sorted(set(zip(height.tolist(), width.tolist(), strict=True))):
        if rows and columns:
            chosen = (height == rows) & (width == columns)
            entry = chosen[block[row]]
            place = (np.cumsum(chosen) - 1)[block[row[entry]]]
            dense = np.zeros((chosen.sum(), rows, columns), dtype=value.dtype)
            dense[place, inner_row[entry], inner_column[entry]] = value[entry]
            slots = column_order[column_start[chosen, None] + np.arange(columns)]
            arrivals = row_order[row_start[chosen, None] + np.arange(rows)]
            grouped.append(Blocks(dense, slots, source[slots], target[arrivals]))
    return grouped
