"""Solving a walk's small SDP, and reading the solution."""

from dataclasses import dataclass

import numpy as np

from tncomb.bounds.checkpoint import BoundCheckpoint
from tncomb.bounds.heralding import probability_program
from tncomb.bounds.repair import repair
from tncomb.bounds.small import fidelity_program, first_coordinates
from tncomb.bounds.starts import StateScales, balanced_start, even_start
from tncomb.recoupled.walk import Walk
from tncomb.sdp.blocks import Blocks, Point, Program, adjoint
from tncomb.sdp.conic import minimise
from tncomb.sdp.interior import interior_points
from tncomb.support.files import PathLike
from tncomb.support.memory import require_memory
from tncomb.support.progress import announce, progress_bar

_CLARABEL_SECTORS = 100  # below this the interior method's Python overhead dominates
_ACCURACY = 1e-9
_ITERATIONS, _FLOPS = 30, 3e10
_SPARSE_SAVING = 10


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` are feasible for `program`. `grams` are in the walk's own coordinates."""

    walk: Walk
    program: Program
    values: np.ndarray
    grams: list[np.ndarray]
    method: str
    upper_bound: float = 1.0

    @property
    def largest_rank(self) -> int:
        return max(block.size for block in self.program.blocks)

    def factors(self, memory: int, cutoff: float = 0.0) -> list[tuple[Blocks, np.ndarray]]:
        """For each group of blocks, b[block, row, memory] with b b† ≈ X, the heaviest first."""
        found = []
        for block, grams in zip(self.program.blocks, self.grams, strict=True):
            levels, vectors = np.linalg.eigh(grams)
            lengths = np.sqrt(
                np.where(levels < cutoff, 0, levels) if cutoff else levels.clip(min=1e-30)
            )
            found.append((block, (vectors * lengths[:, None])[..., ::-1][..., :memory]))
        return found

    def amplitudes(self, memory: int, cutoff: float = 0.0) -> np.ndarray:
        """[row of the walk, memory]."""
        field = complex if self.walk.is_complex else float
        amplitudes = np.zeros((self.walk.row_offsets[-1], memory), dtype=field)
        for block, factors in self.factors(memory, cutoff):
            amplitudes[block.slots, : factors.shape[-1]] += factors
        return amplitudes


def estimated_seconds(stage_sizes: np.ndarray, sparse: bool = False) -> float:
    """Roughly, on one core. Each iteration eliminates every stage into the next."""
    sizes = np.asarray(stage_sizes, dtype=float)
    later = np.append(sizes[1:], 0)
    flops = (sizes**3 / 3 + sizes * later * (sizes + later) + 1000 * sizes**2).sum()
    return float(_ITERATIONS * flops / _FLOPS / (_SPARSE_SAVING if sparse else 1))


def stage_sizes(walk: Walk) -> np.ndarray:
    return np.diff(first_coordinates(walk)[walk.sector_offsets])


def by_clarabel(program: Program, generic: bool = False, progress: bool | None = None) -> Point:
    sizes = np.diff(program.stages).astype(float)
    cones = sum(len(block) * float(block.size) ** 4 for block in program.blocks)
    require_memory(48 * (sizes @ sizes + cones), "the small SDP in Clarabel")
    groups = [block.inequalities(len(program.cost)) for block in program.blocks]
    return Point(*minimise(program.cost, groups, generic, progress))


def _by_interior_method(
    program: Program, point: Point, checkpoint: PathLike | None, progress: bool | None
) -> Point:
    keeper = None if checkpoint is None else BoundCheckpoint(checkpoint, program, point)
    point = (keeper and keeper.resume()) or point
    with progress_bar("bounding", progress) as bar:
        try:
            for point, gap in interior_points(program, point, _ACCURACY):  # noqa: B020
                bar.set_postfix_str(f"gap {gap:.1e}", refresh=False)
                bar.update()
                if keeper:
                    keeper.keep(point)
        finally:
            if keeper:
                keeper.keep(point, now=True)
    return point


def solve_walk(
    walk: Walk,
    probability: bool = False,
    method: str = "auto",
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Solution:
    if method == "auto":
        small = walk.has_rays and (probability or walk.sector_count <= _CLARABEL_SECTORS)
        method = "clarabel" if small else "interior"
    sizes = stage_sizes(walk)
    require_memory(16 * int(sizes.max()) ** 2, "the small SDP")
    announce(
        f"the SDP has {sizes.sum()} unknowns", estimated_seconds(sizes, walk.has_rays), progress
    )
    program, leak = probability_program(walk) if probability else (fidelity_program(walk), None)
    plain = walk.has_rays and (method == "clarabel" or not probability)
    scales = None if plain else StateScales(walk)
    program = scales.whitened(program) if scales else program
    if method == "clarabel":
        point = by_clarabel(program, progress=progress)
    else:
        start = even_start(program) if scales else balanced_start(walk, program)
        point = _by_interior_method(program, start, checkpoint, progress)
    grams = [block.embedded(g) for block, g in zip(program.blocks, point.grams, strict=True)]
    if scales:
        factors = map(scales.of_sources, program.blocks)
        grams = [factor @ g @ adjoint(factor) for factor, g in zip(factors, grams, strict=True)]
    values = repair(program, point.values)
    limit = float(program.cost @ values) + walk.error
    limit = leak.widened(limit, values, scales) if leak else limit
    return Solution(walk, program, values, grams, method, min(1.0, limit))
