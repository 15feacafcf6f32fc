"""The comb in the small SDP's solution."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.symmetry import Symmetry
from tncomb.programs.solution import Solution
from tncomb.recoupled.rays import comb_from_rays
from tncomb.recoupled.teeth import comb_from_amplitudes

# An interior point has full rank. These probabilities count as zero, each tried in turn.
_CUTOFFS = (1e-6, 1e-8, 1e-10, 1e-13, 0.0)


def _trimmed(amplitudes: np.ndarray) -> np.ndarray:
    return amplitudes[:, : max(1, int(amplitudes.any(axis=0).sum()))]


def _flagged(solution: Solution, cutoff: float) -> np.ndarray:
    """The last tooth's [row, kraus, flag]: success and failure each spread over Kraus branches."""
    first, stop = solution.walk.row_offsets[-2:]
    rank = solution.largest_rank
    goal = np.zeros((stop - first, rank, 2), dtype=complex if solution.walk.is_complex else float)
    for block, factors in solution.factors(rank, cutoff):
        if block.rows[0, 0] >= first:
            succeeds = block.embedding is not None
            factors = factors[..., : block.size]
            goal[block.rows - first, : factors.shape[-1], 1 - succeeds] = factors
    return goal[:, : max(1, int(goal.any(axis=(0, 2)).sum()))]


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
    *goals, last = (_trimmed(amplitudes[a:b])[:, None] for a, b in pairwise(walk.row_offsets))
    last = _flagged(solution, cutoff) if heralded else last
    return comb_from_amplitudes(symmetry, walk, [*(g[..., :memory] for g in goals), last], heralded)


def optimal_combs(
    symmetry: Symmetry, solution: Solution, heralded: bool, memory: int | None = None
) -> Iterator[Comb]:
    """Ever more faithful readings of the solution, with ever more memory."""
    if solution.walk.has_rays:
        sizes = [memory] if memory else range(1, solution.largest_rank + 1)
        return (comb_at(symmetry, solution, heralded, size, 0.0) for size in sizes)
    return (comb_at(symmetry, solution, heralded, memory, cutoff) for cutoff in _CUTOFFS)
