"""Tasks that are given as a list of instances, such as telling channels apart."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tncomb.combs.symmetry import Symmetry
from tncomb.groups.group import Element
from tncomb.support.channels import given_kraus
from tncomb.support.errors import TncombError, require_integer, require_type
from tncomb.support.inputs import (
    TOLERANCE,
    Matrix,
    as_ndarray,
    exact_kraus,
    exact_unitary,
    isometry_defect,
    note_correction,
    require_within_tolerance,
)
from tncomb.support.memory import require_memory
from tncomb.tasks.instances import Instances
from tncomb.tasks.residual import plain_wire
from tncomb.tasks.task import Task, sample_stream


class ListedTask(Task):
    """The average over `listed`, each instance turned by a random element of the symmetry."""

    def __init__(self, listed: Instances, symmetry: Symmetry | None, name: str) -> None:
        sizes = [size for stack in listed.queries for size in stack.shape[:1:-1]]
        sizes = [listed.scores.shape[3], *sizes, listed.scores.shape[2]]
        self.kind = "none" if symmetry is None else "given"
        if symmetry is None:
            wires = {size: plain_wire(size) for size in {*sizes}}
            symmetry = Symmetry([wires[size] for size in sizes], [0] * len(sizes))
        require_type("symmetry", symmetry, Symmetry)
        if list(symmetry.chain.dimensions) != sizes:
            raise TncombError(
                f"the instances have wires of sizes {sizes}, "
                f"but the symmetry has {list(symmetry.chain.dimensions)}"
            )
        self.listed, self.symmetry, self.name = listed, symmetry, name
        self.wire, self.queries = symmetry.wires[0], symmetry.wires[2::2]
        self.query, self.group = (*self.queries, self.wire)[0], self.wire.group
        self._target = self._no_target
        self.noise = self._live_noise = None

    def __repr__(self) -> str:
        noisy = "" if self.noise is None else ", noisy"
        return f"Task({self.name}, {len(self.listed)} instances, n={self.n}{noisy})"

    @staticmethod
    def _no_target(element: Element) -> np.ndarray:
        raise TncombError("this task is a list of instances, and has no target function")

    @property
    def is_exact(self) -> bool:
        return self.noise_is_covariant

    @property
    def is_noisy(self) -> bool:
        return self.noise is not None or any(stack.shape[1] > 1 for stack in self.listed.queries)

    @cached_property
    def lossless_symmetry(self) -> Symmetry | None:
        return self.symmetry if self.noise_is_covariant else None

    def _turned(self, rng: np.random.Generator) -> Instances:
        elements = [group.random_element(rng) for group in self.symmetry.chain.groups]
        pairs = zip(self.symmetry.wires, self.symmetry.legs, strict=True)
        turns = [wire.matrix(elements[leg]) for wire, leg in pairs]
        queries = [
            after @ stack @ before.conj().T
            for before, stack, after in zip(
                turns[1:-1:2], self.listed.queries, turns[2::2], strict=True
            )
        ]
        scores = turns[-1] @ self.listed.scores @ turns[0].conj().T
        return Instances(self.listed.weights, queries, scores).followed_by(self.live_noise)

    def drawn(self, samples: int, seed: int, unseen: bool = True) -> list[Instances]:
        rng = sample_stream(seed, unseen)
        return [self._turned(rng) for _ in range(require_integer("samples", samples, 1))]

    def exact_instances(self, symmetry: Symmetry) -> Instances | None:
        if self.kind == "none" or symmetry == self.lossless_symmetry:
            return self.listed.followed_by(self.live_noise)
        return None


def _stacked(parts: Sequence[np.ndarray], what: str) -> np.ndarray:
    """Stacks [k, rows, columns] side by side, the shorter ones filled up with zeros."""
    if len(shapes := {part.shape[1:] for part in parts}) > 1:
        raise TncombError(f"{what} must have one shape in all instances, not {sorted(shapes)}")
    most = max(map(len, parts))
    return np.array([np.pad(part, ((0, most - len(part)), (0, 0), (0, 0))) for part in parts])


def _channel(channel: Matrix, what: str) -> np.ndarray:
    return exact_kraus(as_ndarray(given_kraus(channel, what), what), what)


def _score(score: Matrix, what: str) -> np.ndarray:
    stack = as_ndarray(given_kraus(score, what), what)
    if len(stack) == 1 and isometry_defect(stack) <= TOLERANCE:
        return exact_unitary(stack, what)
    # Σ_s |S⟩⟩⟨⟨S| / d_P must be an effect, so that the score is a probability.
    norm = np.linalg.norm(stack.reshape(len(stack), -1), 2) / np.sqrt(stack.shape[2])
    require_within_tolerance(norm**2 - 1, f"{what} can give more than 1: the excess")
    note_correction(what, norm - 1)
    return stack / norm if norm > 1 + 1e-14 else stack


def _probabilities(weights: Matrix | None, count: int, what: str) -> np.ndarray:
    values = np.ones(count) if weights is None else as_ndarray(weights, what)
    if values.shape != (count,) or np.iscomplexobj(values) or values.min() < 0 or not values.any():
        raise TncombError(f"{what} must be {count} real numbers, not negative and not all zero")
    return values / values.sum()


def listed_task(
    instances: Sequence[tuple[Matrix, Matrix]],
    weights: Matrix | None,
    n: int | None,
    symmetry: Symmetry | None,
    name: str,
) -> ListedTask:
    pairs = list(instances) if isinstance(instances, Sequence) else []
    if not pairs or not all(isinstance(pair, Sequence) and len(pair) == 2 for pair in pairs):
        raise TncombError("instances must be a non-empty list of pairs (queries, score)")
    rows = [[queries] if n is not None else queries for queries, _ in pairs]
    if not all(isinstance(row, list | tuple) and len(row) == len(rows[0]) for row in rows):
        raise TncombError("without n, each instance needs a list with one channel for each slot")
    queries = [
        _stacked([_channel(c, f"channel {k}") for k, c in enumerate(slot)], "a slot's channel")
        for slot in zip(*rows, strict=True)
    ]
    if n is not None:
        require_memory(2000 * require_integer("n", n, 0), f"a task with n={n}")
        queries *= n
    scores = _stacked([_score(s, f"score {k}") for k, (_, s) in enumerate(pairs)], "the score")
    weights = _probabilities(weights, len(pairs), "the weights")
    return ListedTask(Instances(weights, queries, scores), symmetry, name)


def discrimination(channels: Sequence[Matrix], priors: Matrix | None, n: int) -> Task:
    """Name the channel, after using it n times. The task's `fidelity` is the chance to be right.

    Args:
        channels: each a unitary [d, d], or Kraus operators [k, out, in].
        priors: their probabilities, or numbers in proportion to those. None makes them equal.
        n: the number of queries.

    Returns:
        A task whose wire P is trivial, and whose wire F holds the guess in its basis.

    Example:
        >>> import numpy as np, tncomb
        >>> task = tncomb.discrimination([np.eye(2), np.diag([1, 1j])], [0.5, 0.5], n=2)
        >>> round(tncomb.solve(task).fidelity, 7)
        1.0
    """
    if not hasattr(channels, "__len__") or not len(channels):
        raise TncombError("channels must be a non-empty list")
    guesses = np.eye(len(channels))[:, :, None]
    priors = _probabilities(priors, len(channels), "the priors")
    pairs = list(zip(channels, guesses, strict=True))
    return listed_task(pairs, priors, require_integer("n", n, 0), None, "discrimination")
