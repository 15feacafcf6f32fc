"""A comb's fidelity on a task, through either network."""

from dataclasses import dataclass

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.explicit import circuit as explicit
from tncomb.recoupled.builders import find_walk, require_walk
from tncomb.recoupled.rays import departures
from tncomb.recoupled.walk import Walk
from tncomb.support.arrays import Array, concatenate, to_numpy
from tncomb.support.errors import TncombError, require_choice
from tncomb.support.memory import within_memory
from tncomb.tasks.task import Task

NETWORKS = ("auto", "recoupled", "explicit")
_BATCH = 256


@dataclass(frozen=True)
class Score:
    """`fidelity` is the Haar average, given success if the comb is heralded.

    `standard_error` is 0 where the average is exact. The first two are torch tensors, with
    gradients, if the comb's isometries are.
    """

    fidelity: Array
    probability: Array
    standard_error: float


def choose_walk(task: Task, network: str) -> Walk | None:
    """The walk to use, or None for the explicit network."""
    network = require_choice("network", network, NETWORKS)
    if network == "recoupled":
        return require_walk(task, "network='recoupled'")
    return find_walk(task) if network == "auto" else None


def follow_walk(comb: Comb, walk: Walk) -> tuple[list[Array], Array]:
    """The probability [memory, slot] leaving each tooth, and the score of each final memory."""
    if (leaving := departures(comb, walk)) is not None:
        scores = abs(walk.steps[-1].recoupling @ leaving[-1]) ** 2
        return [abs(amplitudes.T) ** 2 for amplitudes in leaving], scores.sum(axis=0)
    from tncomb.recoupled.pure import propagate  # importing torch takes seconds

    return propagate(comb, walk)


def _explicit_score(comb: Comb, task: Task, samples: int, seed: int) -> tuple[Array, Array, float]:
    if comb.symmetry == task.symmetry:
        elements, exact = task.average_over(samples, seed, unseen=True), task.is_exact
    else:  # the task's symmetry says nothing about this comb
        finite = task.group.elements
        elements = finite or task.haar_samples(samples, seed, unseen=True)
        exact = finite is not None
    starts = range(0, len(elements), _BATCH)
    batches = [explicit.run(comb, task, task.instances(elements[k : k + _BATCH])) for k in starts]
    overlaps, probabilities = (concatenate(list(part)) for part in zip(*batches, strict=True))
    spread = to_numpy(overlaps).std(ddof=1) if len(elements) > 1 else np.inf
    error = 0.0 if exact else float(spread / np.sqrt(len(elements)))
    return overlaps.mean(), probabilities.mean(), error


@within_memory
def evaluate(
    comb: Comb, task: Task, *, network: str = "auto", samples: int = 1024, seed: int = 0
) -> Score:
    """Contracts a comb with a task. `network` is "recoupled", "explicit", or "auto" for the first
    that applies. `samples` and `seed` matter only where the Haar average must be sampled."""
    explicit.require_match(comb, task)
    matched = comb.symmetry == task.symmetry
    if not matched and require_choice("network", network, NETWORKS) == "recoupled":
        raise TncombError(f"the recoupled network needs a comb with the symmetry of {task}")
    if (walk := choose_walk(task, network) if matched else None) is None:
        overlap, probability, error = _explicit_score(comb, task, samples, seed)
    else:
        leaving, scores = follow_walk(comb, walk)
        kept = slice(1 if comb.heralded else None)
        overlap, probability, error = scores[kept].sum(), leaving[-1][kept].sum(), 0.0
    fidelity = explicit.conditioned(overlap, probability) if comb.heralded else overlap
    if comb.backend(task.live_noise).template is None:
        return Score(float(fidelity), float(probability), error)
    return Score(fidelity, probability, error)


def fidelity(comb: Comb, task: Task, *, network: str = "auto") -> Array:
    """`evaluate(comb, task).fidelity`."""
    return evaluate(comb, task, network=network).fidelity
