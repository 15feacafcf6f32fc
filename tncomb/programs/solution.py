"""Solving a walk's small SDP, and reading the solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tncomb.programs.checkpoint import BoundCheckpoint, Place
from tncomb.programs.heralding import Leak
from tncomb.programs.repair import repair
from tncomb.programs.small import first_coordinates
from tncomb.programs.starts import StateScales, balanced_start, even_start
from tncomb.sdp.blocks import Blocks, Point, Program, adjoint
from tncomb.sdp.conic import minimise
from tncomb.sdp.coordinates import coordinate_counts
from tncomb.sdp.interior import interior_points
from tncomb.sdp.schur import staged_bytes, subspace_bytes
from tncomb.support.memory import require_memory
from tncomb.support.progress import announce, progress_bar
from tncomb.walks.walk import Walk

LONGEST_SECONDS = 900
"""An SDP that would take longer is solved only on request."""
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

    def amplitudes(
        self, memory: int, cutoff: float = 0.0, success: bool | None = None
    ) -> np.ndarray:
        """[row of the walk, memory]. With `success`, only the ends of that branch.

        Blocks share the memory's states, because a register tells them apart. Records have no
        register, so there each block gets states of its own.
        """
        walk, parts = self.walk, []
        used = np.zeros(len(walk.steps), dtype=int)
        for block, factors in self.factors(memory, cutoff):
            if success in (None, block.embedding is not None):
                kept, steps = (
                    np.any(factors, axis=1),
                    np.searchsorted(walk.row_offsets, block.rows[:, 0], "right") - 1,
                )
                columns = np.tile(np.arange(kept.shape[1]), (len(block), 1))
                for step in np.unique(steps) if walk.bases else ():
                    ranks = kept[steps == step].sum(axis=1)
                    columns[steps == step] += (used[step] + ranks.cumsum() - ranks)[:, None]
                    used[step] += ranks.sum()
                b, row, column = np.nonzero(factors)
                parts.append((factors[b, row, column], block.rows[b, row], columns[b, column]))
        shape = walk.row_offsets[-1], max(memory, used.max())
        amplitudes = np.zeros(shape, dtype=complex if walk.is_complex else float)
        for values, rows, columns in parts:
            amplitudes[rows, columns] += values
        return amplitudes

    def last_amplitudes(self, success: bool | None = None) -> csr_array:
        """[row of the last step, memory], with nothing cut off and no memory shared by blocks."""
        (first, stop), parts, used = (
            self.walk.row_offsets[-2:],
            [(np.zeros(0), *np.zeros((2, 0), int))],
            0,
        )
        for block, factors in self.factors(self.largest_rank):
            if success in (None, block.embedding is not None):
                b, row, column = np.nonzero(factors * (block.rows >= first)[:, :, None])
                parts.append(
                    (
                        factors[b, row, column],
                        block.rows[b, row] - first,
                        used + b * factors.shape[2] + column,
                    )
                )
                used += len(block) * factors.shape[2]
        values, *places = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((values, places), shape=(stop - first, used + 1))


Pose = Callable[[Walk], tuple[Program, Leak | None]]
"""Gives a walk's SDP, with the last step that is asked for."""


class Size(NamedTuple):
    """An SDP's unknowns in each step. With one state in each sector its system is `sparse`.

    If equations join the steps, about the share `free` of the last step's unknowns is left.
    """

    stages: np.ndarray
    sparse: bool = False
    free: float | None = None

    @property
    def seconds(self) -> float:
        """Roughly, on one core. Each iteration eliminates every stage into the next."""
        sizes = self.stages.astype(float)
        if self.free is not None:
            return float(_ITERATIONS * sizes[-1] ** 3 * self.free**2 / _FLOPS)
        later = np.append(sizes[1:], 0)
        flops = (sizes**3 / 3 + sizes * later * (sizes + later) + 1000 * sizes**2).sum()
        return float(_ITERATIONS * flops / _FLOPS / (_SPARSE_SAVING if self.sparse else 1))

    @property
    def bytes(self) -> float:
        """Separators of a sparse system are about as large as its widest stage."""
        if self.free is not None:
            return subspace_bytes(self.stages[-1], self.free * self.stages[-1])
        return (
            16 * float(self.stages.max()) ** 2
            if self.sparse
            else staged_bytes(self.stages, np.append(0, self.stages[:-1]))
        )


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


def by_interior_method(
    program: Program, point: Point, checkpoint: Place | None, progress: bool | None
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
    pose: Pose,
    method: str = "auto",
    checkpoint: Place | None = None,
    progress: bool | None = None,
) -> Solution:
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
        point = by_interior_method(program, start, checkpoint, progress)
    grams = [block.embedded(g) for block, g in zip(program.blocks, point.grams, strict=True)]
    if scales:
        factors = map(scales.of_sources, program.blocks)
        grams = [factor @ g @ adjoint(factor) for factor, g in zip(factors, grams, strict=True)]
    values = repair(program, point.values)
    limit = float(program.cost @ values) + walk.error
    limit = leak.widened(limit, values, scales) if leak else limit
    return Solution(walk, program, values, grams, method, limit)
