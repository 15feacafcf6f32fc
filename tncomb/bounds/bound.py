"""The upper bound over all combs, by whichever SDP fits the task."""

from dataclasses import dataclass, field
from functools import cached_property
from math import prod

import numpy as np

from tncomb.bounds.path_basis import path_basis_bound
from tncomb.bounds.repair import repair
from tncomb.bounds.solution import Solution, solve_walk, stage_sizes
from tncomb.checking.certificate import MERITS, Certificate
from tncomb.combs.repeats import without_repeats
from tncomb.combs.symmetry import Symmetry
from tncomb.evaluation.choice import is_invariant, walk_of
from tncomb.sdp.schur import staged_bytes
from tncomb.support.errors import TncombError, require_choice
from tncomb.support.files import PathLike
from tncomb.support.memory import require_memory, within_memory
from tncomb.support.rounding import rounded_up
from tncomb.tasks.catalogue import as_task
from tncomb.tasks.task import Task

METHODS = ("auto", "clarabel", "interior", "path-basis")
CERTIFIED_FORMS = {
    (1, False): "inversion",
    (-1, False): "transposition",
    (-1, True): "conjugation",
}
_HOPELESS_UNKNOWNS = 1e7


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

    task: Task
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


def sdp_symmetry(task: Task) -> Symmetry | None:
    """The symmetry of the smallest SDP that bounds every comb, or None if there is none."""
    return without_repeats(task.symmetry) if is_invariant(task) else task.lossless_symmetry


def _noisy_stage_sizes(task: Task, symmetry: Symmetry) -> np.ndarray:
    """Noise leaves little to compress: a sector is about as wide as its paths, or its states."""
    chain, sizes = symmetry.chain, []
    instances = task.exact_instances(symmetry if not is_invariant(task) else task.symmetry)
    assert instances is not None
    for tooth in range(symmetry.n + 1):
        outside = (
            len(instances)
            * chain.dimensions[0]
            * prod(q.shape[1] for q in instances.queries[:tooth])
        )
        counts = chain.path_counts(2 * tooth + 1).items()
        widths = [min(paths, outside * chain.register_size(sector)) for sector, paths in counts]
        sizes.append(sum(width * (width + 1) // 2 for width in widths))
        if sizes[-1] > _HOPELESS_UNKNOWNS:
            break
    return np.array(sizes, dtype=float)


def sdp_sizes(task: Task, symmetry: Symmetry, progress: bool | None = None) -> np.ndarray:
    """The number of unknowns in each step. A walk of exponential width is not built for that."""
    if task.is_noisy:
        return _noisy_stage_sizes(task, symmetry)
    return stage_sizes(walk_of(task, symmetry, progress))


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
    if probability and task.noise is not None:
        raise TncombError(
            "merit 'probability' is for exact protocols, which noisy queries rule out"
        )
    if probability and (method == "path-basis" or (method == "interior" and task.young_form)):
        raise TncombError(f"method {method!r} bounds only the fidelity of this task")
    if method == "path-basis":
        assert task.lossless_symmetry is not None
        return Bound(task, merit, path_basis_bound(task, task.lossless_symmetry), method)
    if task.is_noisy:
        require_memory(staged_bytes(sdp_sizes(task, symmetry)), "the SDP under noise")
    solution = solve_walk(
        walk_of(task, symmetry, progress), probability, method, checkpoint, progress
    )
    return Bound(task, merit, solution.upper_bound, solution.method, solution)
