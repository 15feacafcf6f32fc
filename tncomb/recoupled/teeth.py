"""The comb that gives a walk's sectors the amplitudes that an SDP found for them."""

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.symmetry import Symmetry
from tncomb.combs.tooth import Tooth, least_kraus, sector_from_row
from tncomb.recoupled.walk import Walk


def _by_state(amplitudes: np.ndarray, width: int) -> np.ndarray:
    """From [(edge, state), ..., memory] to [(..., edge, memory), state]."""
    split = amplitudes.reshape(-1, width, *amplitudes.shape[1:])
    return np.moveaxis(split, (0, 1), (-3, -1)).reshape(-1, width)


def _nearest_isometry(source: np.ndarray, goal: np.ndarray, rows: int) -> np.ndarray:
    """The stack V[k, row, column] that brings V source closest to goal.

    It is the polar factor of goal source†. What `source` does not reach fills spare rows first.
    """
    kraus = max(len(goal) // rows, least_kraus(rows, len(source)))
    first = min(len(goal), len(source))
    left, _, right = np.linalg.svd(goal @ source.conj().T, full_matrices=len(goal) < len(source))
    isometry = np.zeros((kraus * rows, len(source)), dtype=left.dtype)
    isometry[: len(goal)] = left @ right[:first]
    isometry[len(goal) : len(source)] = right[first:]
    return isometry.reshape(kraus, rows, -1)


def comb_from_amplitudes(
    symmetry: Symmetry, walk: Walk, goals: list[np.ndarray], heralded: bool = False
) -> Comb:
    """`goals[k]` is [row, kraus, memory] after tooth k. Only the last may use a second branch."""
    arriving, teeth = walk.start[:, None], []
    for step, goal in zip(walk.steps, goals, strict=True):
        memory, isometries = goal.shape[2], {}
        leaving = np.zeros((len(goal), memory), dtype=np.result_type(goal, arriving))
        ins, outs = step.rows(step.in_sector), step.rows(step.out_sector)
        for labels, width, inward, outward in zip(
            step.sectors, step.widths, ins, outs, strict=True
        ):
            source, wanted = _by_state(arriving[inward], width), _by_state(goal[outward], width)
            isometry = _nearest_isometry(source, wanted, len(wanted) // goal.shape[1])
            isometries[sector_from_row(labels, symmetry.chain.origin)] = isometry
            image = (isometry[0] @ source).reshape(-1, memory, width)
            leaving[outward] = image.swapaxes(1, 2).reshape(-1, memory)
        teeth.append(Tooth(isometries, memory))
        arriving = step.recoupling @ leaving
    return Comb(symmetry, teeth, heralded)
