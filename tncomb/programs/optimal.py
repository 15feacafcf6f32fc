"""The comb in the small SDP's solution."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.symmetry import Symmetry
from tncomb.programs.small import fidelity_program
from tncomb.programs.solution import Solution
from tncomb.recoupled.rays import comb_from_rays
from tncomb.recoupled.teeth import comb_from_amplitudes
from tncomb.sdp.blocks import adjoint
from tncomb.sdp.rebalancing import rebalanced
from tncomb.walks.records import merging
from tncomb.walks.walk import EXACT_SCORE

# An interior point has full rank. These probabilities count as zero, each tried in turn.
_CUTOFFS = (1e-6, 1e-8, 1e-10, 1e-13, 0.0)
_LARGE_RANK, _FACE_CUTOFF, _NEARLY = 8, 1e-10, 1e-9


def _trimmed(amplitudes: np.ndarray) -> np.ndarray:
    return amplitudes[:, : max(1, int(amplitudes.any(axis=0).sum()))]


def _flagged(solution: Solution, cutoff: float) -> np.ndarray:
    """The last tooth's [row, kraus, flag]: success and failure each spread over Kraus branches."""
    first, rank = solution.walk.row_offsets[-2], solution.largest_rank
    parts = [_trimmed(solution.amplitudes(rank, cutoff, flag)[first:]) for flag in (True, False)]
    width = max(part.shape[1] for part in parts)
    return np.stack([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts], axis=2)


def comb_at(
    symmetry: Symmetry,
    solution: Solution,
    heralded: bool,
    memory: int | None = None,
    cutoff: float = 1e-14,
) -> Comb:
    walk, amplitudes = solution.walk, solution.amplitudes(solution.largest_rank, cutoff)
    if walk.has_rays:
        rays = _trimmed(amplitudes[: walk.row_offsets[-2]])[:, :memory]
        padded = np.pad(rays, ((0, 0), (0, (memory or rays.shape[1]) - rays.shape[1])))
        return comb_from_rays(symmetry, walk, padded, heralded)
    if walk.width == 1 and not heralded and not walk.bases:
        return comb_from_rays(symmetry, walk, _trimmed(amplitudes)[:, :memory])
    *goals, last = (_trimmed(amplitudes[a:b])[:, None] for a, b in pairwise(walk.row_offsets))
    last = _flagged(solution, cutoff) if heralded else last
    goals = [*(goal[..., :memory] for goal in goals), last]
    if walk.bases:
        turns = map(merging, walk.steps, walk.bases[1::2])
        goals = [
            (t @ g.reshape(len(g), -1)).reshape(g.shape) for t, g in zip(turns, goals, strict=True)
        ]
    return comb_from_amplitudes(symmetry, solution.comb_walk, goals, heralded)


def _rebalanced_combs(
    symmetry: Symmetry, solution: Solution, ranks: list[int | None]
) -> Iterator[Comb]:
    """If the optimum is exact, the last step is first confined to what scores in full."""
    walk, program = solution.walk, fidelity_program(solution.walk)
    faces = [factor for _, factor in solution.factors(solution.largest_rank, _FACE_CUTOFF)]
    masks = program.stage_masks(len(walk.steps) - 1) if solution.limit > 1 - _NEARLY else []
    for block, face, last in zip(program.blocks, faces, masks, strict=False):
        levels, vectors = np.linalg.eigh(adjoint(block.recoupling[last]) @ block.recoupling[last])
        face[last] = vectors * (levels > EXACT_SCORE)[:, None] @ adjoint(vectors) @ face[last]
    for rank in ranks:
        if (factors := rebalanced(program, faces, rank)) is not None:
            grams = [factor @ adjoint(factor) for factor in factors]
            yield comb_at(symmetry, replace(solution, grams=grams), heralded=False)


def optimal_combs(
    symmetry: Symmetry, solution: Solution, heralded: bool, memory: int | None = None
) -> Iterator[Comb]:
    """Ever more faithful readings of the solution, with ever more memory."""
    if solution.walk.has_rays:
        sizes = [memory] if memory else range(1, solution.largest_rank + 1)
        return (comb_at(symmetry, solution, heralded, size, 0.0) for size in sizes)
    readings: Iterator[Comb] = (
        comb_at(symmetry, solution, heralded, memory, cutoff) for cutoff in _CUTOFFS
    )
    if heralded:
        return readings
    # On a wide wire the solution's rank is as large, though a small memory does as well.
    if solution.walk.width == 1 and solution.largest_rank > _LARGE_RANK and not solution.walk.bases:
        readings = chain(_rebalanced_combs(symmetry, solution, [2, 4]), readings)
    exact = solution.limit > 1 - _NEARLY
    return chain(readings, _rebalanced_combs(symmetry, solution, [None]) if exact else ())
