"""A task: turn queries to an unknown group element into f of that element."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tncomb.combs.symmetry import Symmetry
from tncomb.groups.finite import cyclic_group
from tncomb.groups.group import Element
from tncomb.groups.rep import Rep, Summand, rep_from_parts
from tncomb.groups.unitary import U
from tncomb.support.arrays import as_number_array
from tncomb.support.errors import TncombError, require_choice, require_integer
from tncomb.tasks.noise import commutes_with, require_channel

Target = Callable[[Element], ArrayLike]
Instances = tuple[list[np.ndarray], np.ndarray]
"""Each slot's unitaries [element, d, d], and the targets."""

KINDS = {
    "reversing": "f(a g b†) = w(b) f(g) w(a)†",
    "preserving": "f(a g b†) = w(a) f(g) w(b)†",
    "covariant": "f(a g a†) = w(a) f(g) w(a)†",
    "none": "nothing",
}
_CHECKS = 12
_CHECKED_IN_FULL = 48  # a finite group up to this order is checked on all pairs of elements


def equal_up_to_phase(left: np.ndarray, right: np.ndarray) -> bool:
    overlap = np.vdot(right, left)
    return bool(overlap) and np.allclose(left, right * overlap / abs(overlap), rtol=0, atol=1e-9)


class Task:
    """Given `n` uses of `query(g)` for a Haar-random g, implement `target(g)` on `wire`.

    `query` is one representation, or one for each slot. `wire` (by default the query's) is the
    representation w in the target's symmetry, which holds up to a phase:

    - "reversing": f(a g b†) = w(b) f(g) w(a)†, as for inversion and transposition;
    - "preserving": f(a g b†) = w(a) f(g) w(b)†, as for conjugation and cloning;
    - "covariant": f(a g a†) = w(a) f(g) w(a)†, as for powers of g;
    - "none".

    By default the first that holds is taken; one that is declared and fails is refused.
    `noise` holds Kraus operators that act after every query.
    """

    def __init__(
        self,
        target: Target,
        query: Rep | Sequence[Rep],
        n: int | None = None,
        *,
        wire: Rep | None = None,
        symmetry: str | None = None,
        noise: ArrayLike | None = None,
        name: str = "custom",
    ) -> None:
        self.queries = _slots(query, n)
        first = query if isinstance(query, Rep) else next(iter(self.queries), None)
        if not isinstance(wire := wire or first, Rep):
            raise TncombError("wire must be a representation")
        if any(slot.group != wire.group for slot in self.queries):
            raise TncombError("the queries and the wire must represent the same group")
        if not callable(target):
            raise TncombError("the target must be a function of a group element")
        self._target, self.wire, self.group, self.name = target, wire, wire.group, name
        self.query = first or wire
        self._set_noise(noise)
        self.kind = self._settle_kind(symmetry)

    def __repr__(self) -> str:
        noisy = "" if self.noise is None else ", noisy"
        return f"Task({self.name}, {self.group}, n={self.n}, {self.kind}{noisy})"

    @property
    def n(self) -> int:
        return len(self.queries)

    def target(self, element: Element) -> np.ndarray:
        matrix = as_number_array(self._target(element), "the target")
        size = self.wire.dimension
        if matrix.shape != (size, size):
            raise TncombError(f"the target has shape {matrix.shape}, but the wire has size {size}")
        if not np.allclose(matrix @ matrix.conj().T, np.eye(size), rtol=0, atol=1e-9):
            raise TncombError("the target is not unitary")
        return matrix

    def _test_triples(self) -> list[tuple[Element, Element, Element]]:
        rng = np.random.default_rng(0)
        draw, finite = self.group.random_element, self.group.elements
        if finite is None:
            return [(draw(rng), draw(rng), draw(rng)) for _ in range(_CHECKS)]
        if len(finite) <= _CHECKED_IN_FULL:
            return [(a, g, draw(rng)) for a in finite for g in finite]
        return [(draw(rng), g, draw(rng)) for g in finite]

    def _obeys(self, kind: str, a: Element, g: Element, b: Element) -> bool:
        b = a if kind == "covariant" else b
        moved = self.target(self.group.multiply(self.group.multiply(a, g), self.group.invert(b)))
        left, right = map(self.wire.matrix, (b, a) if kind == "reversing" else (a, b))
        return kind == "none" or equal_up_to_phase(moved, left @ self.target(g) @ right.conj().T)

    def _settle_kind(self, declared: str | None) -> str:
        kinds = KINDS if declared is None else [require_choice("symmetry", declared, tuple(KINDS))]
        triples = self._test_triples()
        for kind in kinds:
            if all(self._obeys(kind, *triple) for triple in triples):
                return kind
        raise TncombError(f"the target lacks the declared symmetry {kind!r}: {KINDS[kind]} fails")

    @cached_property
    def symmetry(self) -> Symmetry:
        """The symmetry that a comb for this task is given: at no loss, if the noise has it too."""
        wires = [self.wire, *(slot for slot in self.queries for _ in "IO"), self.wire]
        if self.kind == "none":
            group, line = cyclic_group(1), Summand((0,), False)
            wires = [rep_from_parts(group, [line] * wire.dimension, None) for wire in wires]
        if self.kind in ("none", "covariant"):
            return Symmetry(wires, [0] * len(wires))
        first = int(self.kind == "preserving")
        return Symmetry(wires, [first, *(1, 0) * self.n, 1 - first])

    @property
    def noise_is_covariant(self) -> bool:
        if self.noise is None or self.kind == "none":
            return True
        elements = self.group.elements or [a for a, _, _ in self._test_triples()]
        return all(
            commutes_with(self.noise, slot.matrix(a)) for slot in {*self.queries} for a in elements
        )

    @property
    def is_uniform(self) -> bool:
        """Whether a symmetric comb has the same fidelity for every g.

        Noise does not matter: g -> g b† reaches every element, and acts before the noise.
        """
        return self.kind in ("reversing", "preserving")

    @property
    def is_exact(self) -> bool:
        """Whether the Haar average needs no sampling."""
        return self.is_uniform or self.group.elements is not None

    @property
    def young_form(self) -> tuple[int, int, bool] | None:
        """(d, sign, polynomial) if the wires make a walk on the Young lattice of U(d)."""
        if type(self.group) is not U or self.group.d < 2 or self.noise is not None:
            return None
        box = self.group.defining
        forms = {
            ("reversing", box): (1, False),
            ("reversing", box.conj()): (-1, False),
            ("preserving", box.conj()): (-1, True),
        }
        form = forms.get((self.kind, self.wire))
        return (self.group.d, *form) if form and {*self.queries} <= {box} else None

    def average_over(self, samples: int, seed: int) -> Sequence[Element]:
        """Elements whose plain mean gives the Haar average, exactly if `is_exact`."""
        if self.is_uniform:
            return [self.group.identity]
        return self.group.elements or self.haar_samples(samples, seed)

    def haar_samples(self, samples: int, seed: int) -> list[Element]:
        rng = np.random.default_rng(require_integer("seed", seed, 0))
        count = require_integer("samples", samples, 1)
        return [self.group.random_element(rng) for _ in range(count)]

    def instances(self, elements: Sequence[Element]) -> Instances:
        stacks = {slot: np.array([slot.matrix(g) for g in elements]) for slot in {*self.queries}}
        return [stacks[slot] for slot in self.queries], np.array([self.target(g) for g in elements])

    def with_noise(self, noise: ArrayLike | None) -> "Task":
        """The same task with other noise, or with None for none."""
        twin = copy(self)
        twin._set_noise(noise)
        return twin

    def _set_noise(self, noise: ArrayLike | None) -> None:
        dimensions = {slot.dimension for slot in self.queries}
        self.noise = None if noise is None else require_channel(noise, dimensions)


def _slots(query: Rep | Sequence[Rep], n: int | None) -> tuple[Rep, ...]:
    if isinstance(query, Rep):
        return (query,) * require_integer("n", n, 0)
    if not isinstance(query, Sequence) or not all(isinstance(slot, Rep) for slot in query):
        raise TncombError("query must be a representation, or a list with one for each slot")
    if n not in (None, len(query)):
        raise TncombError(f"n is {n}, but {len(query)} query representations are given")
    return tuple(query)
