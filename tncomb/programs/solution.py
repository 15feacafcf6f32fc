"""Solving a walk's small SDP, and reading the solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tncomb.programs.checkpoint import BoundCheckpoint
from tncomb.programs.heralding import Leak
from tncomb.programs.repair import repair
from tncomb.programs.small import first_coordinates
from tncomb.programs.starts import StateScales, balanced_start, even_start
from tncomb.sdp.blocks import Blocks, Point, Program, adjoint
from tncomb.sdp.conic import minimise
from tncomb.sdp.coordinates import coordinate_counts
from tncomb.sdp.interior import interior_points
from tncomb.sdp.schur import staged_bytes
from tncomb.support.files import PathLike
from tncomb.support.memory import require_memory
from tncomb.support.progress import announce, progress_bar
from tncomb.walks.walk import Walk

_CLARABEL_SECTORS = 100  # below this the interior method's Python overhead dominates
_ACCURACY = 1e-9
_ITERATIONS, _FLOPS = 30, 3e10
_SPARSE_SAVING = 10


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` are feasible for `program`, and show that no score exceeds `limit`.

    `grams` are in the walk's own coordinates.
    """

    walk: Walk
    program: Program
    values: np.ndarray
    grams: list[np.ndarray]
    method: str
    limit: float = np.inf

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
            amplitudes[block.rows, : factors.shape[-1]] += factors
        return amplitudes


class Size(NamedTuple):
    """An SDP's unknowns in each step. With one state in each sector its system is `sparse`."""

    stages: np.ndarray
    sparse: bool = False

    @property
    def seconds(self) -> float:
        """Roughly, on one core. Each iteration eliminates every stage into the next."""
        sizes = self.stages.astype(float)
        later = np.append(sizes[1:], 0)
        flops = (sizes**3 / 3 + sizes * later * (sizes + later) + 1000 * sizes**2).sum()
        return float(_ITERATIONS * flops / _FLOPS / (_SPARSE_SAVING if self.sparse else 1))

    @property
    def bytes(self) -> float:
        """Separators of a sparse system are about as large as its widest stage."""
        return 16 * float(self.stages.max()) ** 2 if self.sparse else staged_bytes(self.stages)


def size_of(walk: Walk) -> Size:
    return Size(np.diff(first_coordinates(walk)[walk.sector_offsets]), walk.width == 1)


def least_size(widths: list[np.ndarray]) -> Size:
    """From the sectors' widths in a walk's first steps."""
    stages = [coordinate_counts(own, False).sum() for own in widths]
    return Size(np.array(stages), all(own.max() == 1 for own in widths))


def by_clarabel(program: Program, progress: bool | None = None) -> Point:
    sizes = np.diff(program.stages).astype(float)
    cones = sum(len(block) * float(block.size) ** 4 for block in program.blocks)
    require_memory(48 * (sizes @ sizes + cones), "the small SDP in Clarabel")
    groups = [block.inequalities(len(program.cost)) for block in program.blocks]
    return Point(*minimise(program.cost, groups, progress))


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
    pose: Callable[[Walk], tuple[Program, Leak | None]],
    method: str = "auto",
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Solution:
    """`pose` gives the walk's SDP with the last step that is asked for."""
    require_memory((size := size_of(walk)).bytes, "the small SDP")
    announce(f"the SDP has {size.stages.sum()} unknowns", size.seconds, progress)
    program, leak = pose(walk)
    if method == "auto":
        small = walk.has_rays and (leak or walk.sector_count <= _CLARABEL_SECTORS)
        method = "clarabel" if small else "interior"
    plain = walk.has_rays and (method == "clarabel" or leak is None)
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
    return Solution(walk, program, values, grams, method, limit)
