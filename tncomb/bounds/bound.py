"""The upper bound over all combs, by whichever SDP fits the task."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tncomb.bounds.blocks import Blocks, Point, split_into_blocks
from tncomb.bounds.checkpoint import BoundCheckpoint
from tncomb.bounds.interior import first_point, interior_points
from tncomb.bounds.path_basis import has_bound, largest_block, path_basis_bound
from tncomb.bounds.repair import proved_bound, repair
from tncomb.bounds.small import query_blocks, rays_from_grams, solve_with_clarabel
from tncomb.checking.certificate import MERITS, Certificate
from tncomb.recoupled.builders import find_walk, require_walk
from tncomb.recoupled.walk import Walk
from tncomb.support.errors import TncombError, require_choice
from tncomb.support.files import PathLike
from tncomb.support.memory import require_memory, within_memory
from tncomb.support.progress import progress_bar
from tncomb.support.rounding import rounded_up
from tncomb.tasks.catalogue import as_task
from tncomb.tasks.task import Task

METHODS = ("auto", "clarabel", "interior", "path-basis")
_CLARABEL_SECTORS = 100  # below this the interior method's Python overhead dominates
_ACCURACY = 1e-9
_QUICK_PATH_BLOCK = 24  # the path-basis SDP costs the sixth power of this
_CERTIFIED_FORMS = {
    (1, False): "inversion",
    (-1, False): "transposition",
    (-1, True): "conjugation",
}


@dataclass(frozen=True, eq=False)
class SmallSolution:
    """A solution of the small SDP whose dual values are feasible."""

    walk: Walk
    blocks: list[Blocks]
    point: Point

    @property
    def largest_rank(self) -> int:
        return max((block.size for block in self.blocks), default=1)

    def rays(self, memory: int) -> np.ndarray:
        return rays_from_grams(self.walk, self.blocks, self.point, memory)


@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """No comb, of any memory, does better than `upper_bound` on the task."""

    task: Task
    merit: str
    upper_bound: float
    method: str
    _solution: SmallSolution | None = field(default=None)

    def __repr__(self) -> str:
        claim = f"{self.merit} <= {rounded_up(self.upper_bound)}"
        return f"Bound({self.task}: {claim}, by {self.method})"

    @cached_property
    def certificate(self) -> Certificate | None:
        """For inversion, transposition and conjugation in U(d); otherwise None."""
        if self._solution is None or (form := self.task.young_form) is None:
            return None
        walk, blocks, point = self._solution.walk, self._solution.blocks, self._solution.point
        values = repair(walk, blocks, point.values, self.merit == "probability", tighten=True)
        steps = tuple(tuple(v.tolist()) for v in np.split(values, walk.sector_offsets[1:-1]))
        claim = max(self.upper_bound, proved_bound(walk, values))
        return Certificate(
            _CERTIFIED_FORMS[form[1:]], form[0], self.task.n, self.merit, claim, steps
        )


def gets_bound(task: Task) -> bool:
    """Whether `solve` computes a bound, given the memory."""
    return has_bound(task) and (
        find_walk(task) is not None or largest_block(task) <= _QUICK_PATH_BLOCK
    )


def solution_of(found: Bound) -> SmallSolution | None:
    return found._solution


def _run_interior(
    walk: Walk, blocks: list[Blocks], progress: bool | None, checkpoint: PathLike | None
) -> Point:
    # Separators of the walk's graph are about as large as its widest step.
    require_memory(16 * max(map(len, walk.steps)) ** 2, "the small SDP")
    keeper = None if checkpoint is None else BoundCheckpoint(checkpoint, walk, blocks)
    start = point = (keeper and keeper.resume()) or first_point(walk, blocks)
    with progress_bar("bounding", progress) as bar:
        try:
            for point, gap in interior_points(walk, blocks, start, _ACCURACY):
                bar.set_postfix_str(f"gap {gap:.1e}", refresh=False)
                bar.update()
                if keeper:
                    keeper.keep(point)
        finally:
            if keeper:
                keeper.keep(point, now=True)
    return point


@within_memory
def bound(
    task: Task | str,
    d: int | None = None,
    n: int | None = None,
    *,
    merit: str = "fidelity",
    method: str = "auto",
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Bound:
    """Bounds the fidelity, or the success probability of an exact protocol, over all combs.

    `method` "clarabel" and "interior" solve the small SDP, the second much faster at large sizes
    but for the fidelity only. "path-basis" is the paper's SDP, which is far larger but applies to
    more tasks. "interior" saves its progress in `checkpoint`, and resumes from there.
    """
    task, merit = as_task(task, d, n), require_choice("merit", merit, MERITS)
    method, probability = require_choice("method", method, METHODS), merit == "probability"
    if probability and method not in ("auto", "clarabel"):
        raise TncombError(f"method {method!r} bounds the fidelity only")
    walk = None if method == "path-basis" else find_walk(task)
    if walk is None and method in ("auto", "path-basis") and not probability:
        return Bound(task, merit, path_basis_bound(task), "path-basis")
    walk = walk or require_walk(task, "the small SDP")
    if method == "auto":
        method = "clarabel" if probability or walk.sector_count <= _CLARABEL_SECTORS else "interior"
    blocks = split_into_blocks(walk)
    blocks = query_blocks(walk, blocks) if probability else blocks
    if method == "interior":
        point = _run_interior(walk, blocks, progress, checkpoint)
    else:
        point = solve_with_clarabel(walk, blocks, probability)
    values = repair(walk, blocks, point.values, probability)
    solution = SmallSolution(walk, blocks, Point(values, point.grams))
    return Bound(task, merit, proved_bound(walk, values), method, solution)
