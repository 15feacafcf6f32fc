"""The upper bound over all combs, by whichever SDP fits the task."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tncomb.bounds.path_basis import path_basis_bound
from tncomb.bounds.repair import repair
from tncomb.bounds.solution import Solution, estimated_seconds, solve_walk
from tncomb.checking.certificate import MERITS, Certificate
from tncomb.combs.repeats import without_repeats
from tncomb.combs.symmetry import Symmetry
from tncomb.evaluation.choice import is_invariant, walk_of
from tncomb.recoupled.walk import Walk
from tncomb.sdp.coordinates import coordinate_counts
from tncomb.sdp.schur import staged_bytes
from tncomb.support.calls import checked, job
from tncomb.support.errors import TncombError, require_choice, warn
from tncomb.support.files import PathLike
from tncomb.support.inputs import TOLERANCE, isometry_defect
from tncomb.support.memory import require_memory
from tncomb.support.progress import patience
from tncomb.support.rounding import rounded_up
from tncomb.tasks.catalogue import as_task
from tncomb.tasks.task import AnyTask

METHODS = ("auto", "clarabel", "interior", "path-basis")
CERTIFIED_FORMS = {
    (1, False): "inversion",
    (-1, False): "transposition",
    (-1, True): "conjugation",
}
_NO_CHANCE = 1e-7


class TooSlowError(Exception):
    """An SDP that would take longer than its caller will wait."""


@checked
@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """No comb, of any memory, does better than `upper_bound` on the task. `bound` makes one.

    Attributes:
        task: what was bounded.
        merit: "fidelity" or "probability".
        upper_bound: the bound, repaired in floating point.
        method: the solver that found it.

    Example:
        >>> import tncomb
        >>> tncomb.bound("inversion", d=2, n=1).method
        'clarabel'
    """

    task: AnyTask
    merit: str
    upper_bound: float
    method: str
    _solution: Solution | None = field(default=None)

    def __repr__(self) -> str:
        claim = f"{self.merit} <= {rounded_up(self.upper_bound)}"
        return f"Bound({self.task}: {claim}, by {self.method})"

    @cached_property
    def certificate(self) -> Certificate | None:
        """For inversion, transposition and conjugation in U(d); otherwise None."""
        if self._solution is None or (form := self.task.young_form) is None:
            return None
        program = self._solution.program
        values = repair(program, self._solution.values, tighten=True)
        steps = tuple(tuple(part.tolist()) for part in np.split(values, program.stages[1:-1]))
        claim = max(self.upper_bound, min(1.0, steps[0][0]))
        name = CERTIFIED_FORMS[form[1:]]
        return Certificate(name, form[0], self.task.n, self.merit, claim, steps)


def solution_of(found: Bound) -> Solution | None:
    return found._solution


def sdp_symmetry(task: AnyTask) -> Symmetry | None:
    """The symmetry of the smallest SDP that bounds every comb, or None if there is none."""
    return without_repeats(task.symmetry) if is_invariant(task) else task.lossless_symmetry


def sdp_walk(
    task: AnyTask, symmetry: Symmetry, progress: bool | None = None, seconds: float = np.inf
) -> Walk:
    """The walk, unless its first steps already make an SDP that is too large or too slow."""

    def watch(widths: list[np.ndarray]) -> None:
        sizes = np.array([coordinate_counts(own, False).sum() for own in widths])
        require_memory(staged_bytes(sizes), f"the SDP, up to query {len(widths) - 1} of {task.n},")
        if estimated_seconds(sizes) > seconds:
            raise TooSlowError

    return walk_of(task, symmetry, progress, watch)


def _why_never_exact(task: AnyTask) -> str:
    scores = task.drawn(1, 0)[0].scores
    if scores.shape[1] > 1 or isometry_defect(scores) > TOLERANCE:
        return "A score is not an isometry, yet success must meet it on all of the input P"
    if task.is_noisy:
        return "Noise usually rules that out; the fidelity says how near a comb can come"
    return "It may take more queries, or two instances with different scores may look alike"


@job
def bound(
    task: AnyTask | str,
    d: int | None = None,
    n: int | None = None,
    *,
    merit: str = "fidelity",
    method: str = "auto",
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Bound:
    """Bounds the fidelity, or the success probability of an exact protocol, over all combs.

    Args:
        task: a `Task`, or the name of a ready-made one together with `d` and `n`.
        d: the dimension of the unitary.
        n: the number of queries.
        merit: "fidelity" or "probability".
        method: "clarabel" and "interior" solve the small SDP, the second much faster at large
            sizes. "path-basis" is the paper's SDP: far larger, and an independent witness.
        checkpoint: a file in which "interior" saves its progress, and from which it resumes.
        progress: show a progress bar. By default terminals and notebooks get one.

    Returns:
        A `Bound`, with `upper_bound` and, for the three classic tasks, a `certificate`.

    Example:
        >>> import tncomb
        >>> round(tncomb.bound("inversion", d=2, n=2, merit="probability").upper_bound, 7)
        0.4285714
    """
    task, merit = as_task(task, d, n).detached(), require_choice("merit", merit, MERITS)
    method, probability = require_choice("method", method, METHODS), merit == "probability"
    if (symmetry := sdp_symmetry(task)) is None:
        raise TncombError(f"{task} has no bound: that takes an exact Haar average")
    if probability and (method == "path-basis" or (method == "interior" and task.young_form)):
        raise TncombError(f"method {method!r} bounds only the fidelity of this task")
    if method == "path-basis":
        assert task.lossless_symmetry is not None
        return Bound(task, merit, path_basis_bound(task, task.lossless_symmetry), method)
    with patience(progress):
        walk = sdp_walk(task, symmetry, progress)
        solution = solve_walk(walk, probability, method, checkpoint, progress)
    # The classic tasks can be met exactly, so there a 0 plainly means too few queries.
    if probability and solution.upper_bound < _NO_CHANCE and task.box_form is None:
        warn(
            f"the success probability is 0, because no comb meets the score of {task} exactly. "
            + _why_never_exact(task)
        )
    return Bound(task, merit, solution.upper_bound, solution.method, solution)
