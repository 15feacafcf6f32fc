"""A task: turn queries to an unknown group element into f of that element."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from tncomb.combs.symmetry import Symmetry
from tncomb.groups.finite import cyclic_group
from tncomb.groups.group import Element
from tncomb.groups.rep import Rep, Summand, rep_from_parts
from tncomb.groups.unitary import U
from tncomb.support.arrays import Array
from tncomb.support.channels import as_noise, given_kraus
from tncomb.support.errors import TncombError, require_integer
from tncomb.support.inputs import Matrix, as_ndarray, exact_kraus, isometry_defect, needs_gradient
from tncomb.tasks.detection import Detector, allowance, distance_up_to_phase, exact_target
from tncomb.tasks.noise import asymmetry, twirled

Target = Callable[[Element], Matrix]
Instances = tuple[list[np.ndarray], np.ndarray]
"""Each slot's unitaries [element, d, d], and the targets."""

_NOISE_CHECKS = 12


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
        noise: Matrix | None = None,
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
        self.query, self._allowance = first or wire, allowance(0)
        self._set_noise(noise)
        self.kind = self._settle_kind(symmetry)

    def __repr__(self) -> str:
        noisy = "" if self.noise is None else ", noisy"
        return f"Task({self.name}, {self.group}, n={self.n}, {self.kind}{noisy})"

    @property
    def n(self) -> int:
        return len(self.queries)

    def __getstate__(self) -> dict[str, Any]:
        # The standard pickle cannot hold a lambda, or a function defined in a notebook.
        return vars(self) | {"_target": cloudpickle.dumps(self._target), "_live_noise": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _target=cloudpickle.loads(state["_target"]))

    def _given_target(self, element: Element) -> np.ndarray:
        matrix, size = as_ndarray(self._target(element), "the target"), self.wire.dimension
        if matrix.shape != (size, size):
            raise TncombError(f"the target has shape {matrix.shape}, but the wire has size {size}")
        return matrix

    def target(self, element: Element) -> np.ndarray:
        return exact_target(self._given_target(self.group.require_element(element)))

    def _settle_kind(self, declared: str | None) -> str:
        detector = Detector(self._given_target, self.wire)
        self._allowance = detector.allowance
        return detector.kind(declared)

    @property
    def fixes_identity(self) -> bool:
        """Whether f(1) = 1 up to a phase, to the target's own precision."""
        first = self.target(self.group.identity)
        return distance_up_to_phase(first, np.eye(len(first))) <= self._allowance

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
        return self._noise_asymmetry() < 1e-12

    def _noise_asymmetry(self) -> float:
        assert self.noise is not None
        elements = self.group.elements or self.haar_samples(_NOISE_CHECKS, 0)
        unitaries = (slot.matrix(g) for slot in {*self.queries} for g in elements)
        return max((asymmetry(self.noise, unitary) for unitary in unitaries), default=0.0)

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

    def average_over(self, samples: int, seed: int, unseen: bool = False) -> Sequence[Element]:
        """Elements whose plain mean gives the Haar average, exactly if `is_exact`."""
        if self.is_uniform:
            return [self.group.identity]
        return self.group.elements or self.haar_samples(samples, seed, unseen)

    def haar_samples(self, samples: int, seed: int, unseen: bool = False) -> list[Element]:
        """With `unseen` they come from a stream that training never uses, whatever its seed."""
        stream = np.random.SeedSequence(require_integer("seed", seed, 0), spawn_key=(0,) * unseen)
        rng, count = np.random.default_rng(stream), require_integer("samples", samples, 1)
        return [self.group.random_element(rng) for _ in range(count)]

    def instances(self, elements: Sequence[Element]) -> Instances:
        stacks = {slot: np.array([slot.matrix(g) for g in elements]) for slot in {*self.queries}}
        return [stacks[slot] for slot in self.queries], np.array([self.target(g) for g in elements])

    def with_noise(self, noise: Matrix | None) -> "Task":
        """The same task with other noise, or with None for none."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._set_noise(noise)
        return twin

    @property
    def live_noise(self) -> Array | None:
        """The noise, as a torch tensor if a gradient can flow to it."""
        return self.noise if self._live_noise is None else self._live_noise

    def detached(self) -> "Task":
        return self if self._live_noise is None else self.with_noise(self.noise)

    def _set_noise(self, noise: Matrix | None) -> None:
        self.noise: np.ndarray | None = None
        self._live_noise = None
        if noise is None:
            return
        given = given_kraus(noise, "the noise")
        exact = as_noise(given, {slot.dimension for slot in self.queries})
        self._live_noise = exact if needs_gradient(exact) else None
        self.noise = exact_kraus(as_ndarray(exact, "the noise").copy(), "the noise")
        # Rounding should not cost symmetric noise its symmetry, and with it the bound.
        defect = isometry_defect(given.reshape(-1, given.shape[-1]))
        rounded = defect > 1e-13 and len({*self.queries}) == 1
        if rounded and 1e-12 <= self._noise_asymmetry() < allowance(defect):
            self.noise = twirled(self.noise, self.query)
        self.noise.setflags(write=False)


def _slots(query: Rep | Sequence[Rep], n: int | None) -> tuple[Rep, ...]:
    if isinstance(query, Rep):
        return (query,) * require_integer("n", n, 0)
    if not isinstance(query, Sequence) or not all(isinstance(slot, Rep) for slot in query):
        raise TncombError("query must be a representation, or a list with one for each slot")
    if n not in (None, len(query)):
        raise TncombError(f"n is {n}, but {len(query)} query representations are given")
    return tuple(query)
