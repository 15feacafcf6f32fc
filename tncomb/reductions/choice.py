"""The one place that chooses a task's reduction."""

from tncomb.reductions.invariant import CovariantNoise, Invariant
from tncomb.reductions.lattice import YoungLattice
from tncomb.reductions.reduction import OverInstances, Reduction
from tncomb.tasks.task import AnyTask

REDUCTIONS = (YoungLattice, CovariantNoise, Invariant, OverInstances, Reduction)
"""The smallest first. The last takes every task."""


def reduction_of(task: AnyTask, progress: bool | None = None) -> Reduction:
    return next(kind(task, progress) for kind in REDUCTIONS if kind.accepts(task))
