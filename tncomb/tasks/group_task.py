"""A task: turn queries to an unknown group element into f of that element."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from tncomb.combs.symmetry import Symmetry
from tncomb.groups.group import Element
from tncomb.groups.rep import Rep
from tncomb.groups.unitary import SU, U
from tncomb.support.arrays import Array
from tncomb.support.channels import as_noise, given_kraus
from tncomb.support.errors import TncombError, require_integer, warn
from tncomb.support.inputs import Matrix, as_ndarray, exact_kraus, isometry_defect, needs_gradient
from tncomb.tasks.detection import Detector, allowance, distance_up_to_phase, exact_target
from tncomb.tasks.instances import Instances
from tncomb.tasks.noise import asymmetry, twirled
from tncomb.tasks.quadrature import Circle, NotConvergedError, Rule, frequency, refined_rule
from tncomb.tasks.residual import plain_wire, restricted

Target = Callable[[Element], Matrix]
_NOISE_CHECKS = 12


class Task:
    """Given `n` uses of `query(g)` for a Haar-random g, implement `target(g)` on `wire`.

    With w the wire's representation, the target may have one of these symmetries, up to a phase:

    - "reversing": f(a g b†) = w(b) f(g) w(a)†, as for inversion and transposition;
    - "preserving": f(a g b†) = w(a) f(g) w(b)†, as for conjugation and cloning;
    - "covariant": f(a g a†) = w(a) f(g) w(a)†, as for powers of g;
    - "none".

    Args:
        target: a function from a group element to a unitary [wire, wire].
        query: one representation, or a list with one for each slot.
        n: the number of queries, unless `query` is a list.
        wire: the representation w on P and F; by default the query's.
        symmetry: by default the first that holds is taken. One that is declared and fails is
            refused.
        noise: Kraus operators [k, d, d] that follow every query.
        name: shown in results.

    Attributes:
        kind: the target's symmetry.

    Example:
        >>> import tncomb
        >>> tncomb.Task(lambda u: u @ u, tncomb.U(2).defining, n=1)
        Task(custom, U(2), n=1, covariant)
    """

    parameters: Mapping[str, int] = {}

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
        name = "".join([self.name, *(f", {key}={v}" for key, v in self.parameters.items())])
        return f"Task({name}, {self.group}, n={self.n}, {self.kind}{noisy})"

    @staticmethod
    def from_instances(
        instances: Sequence[tuple[Matrix, Matrix]],
        weights: Matrix | None = None,
        *,
        n: int | None = None,
        symmetry: Symmetry | None = None,
        name: str = "custom",
    ) -> "Task":
        """Any other problem, as a weighted list of what may be queried and what then scores.

        Args:
            instances: pairs (queries, score). `queries` is a list with one channel for each
                slot: a unitary, an isometry [out, in], or Kraus operators [k, out, in]. `score`
                is the isometry [F, P] that should come out, or operators S[s, F, P]. If the Choi
                matrix J comes out, they score Σ_s ⟨⟨S|J|S⟩⟩ / d_P², which must not be able to
                exceed 1.
            weights: one for each instance; equal by default.
            n: if given, `queries` is one channel, which fills all n slots.
            symmetry: if given, each instance stands for all its images under this symmetry.
            name: shown in results.

        Returns:
            The `Task`. Files hold it whole.

        Example:
            Undo an unknown isometry from a qubit into a qutrit, with one query:

            >>> import numpy as np, tncomb
            >>> small, large = tncomb.U(2).defining, tncomb.U(3).defining
            >>> symmetry = tncomb.Symmetry.invariant([large, large], [small, small])
            >>> v = np.eye(3, 2)
            >>> task = tncomb.Task.from_instances([(v, 1.5**0.5 * v.T)], n=1, symmetry=symmetry)
            >>> round(1.5 * tncomb.solve(task).fidelity, 7)  # only 2/3 of P lies in the image
            0.5
        """
        from tncomb.tasks.listed import listed_task  # it builds on this class

        return listed_task(instances, weights, n, symmetry, name)

    @property
    def n(self) -> int:
        """The number of queries."""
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
        """What should come out for one element.

        Args:
            element: for the built-in groups a unitary [d, d], or a tuple of those for a product.

        Returns:
            The unitary [wire, wire].

        Example:
            >>> import tncomb
            >>> tncomb.make_task("transposition", d=2, n=1).target([[0, 1], [-1, 0]])
            array([[ 0., -1.],
                   [ 1.,  0.]])
        """
        return exact_target(self._given_target(self.group.require_element(element)))

    def _settle_kind(self, declared: str | None) -> str:
        detector = Detector(self._given_target, self.wire)
        self._allowance = detector.allowance
        return detector.kind(declared)

    @property
    def fixes_identity(self) -> bool:
        """Whether f(1) = 1 up to a phase, to the target's own precision.

        :meta private:
        """
        first = self.target(self.group.identity)
        return distance_up_to_phase(first, np.eye(len(first))) <= self._allowance

    @cached_property
    def symmetry(self) -> Symmetry:
        """The symmetry that a comb for this task is given: at no loss, if the noise has it too."""
        wires = [self.wire, *(slot for slot in self.queries for _ in "IO"), self.wire]
        if self.kind == "none":
            plain = {wire: plain_wire(wire.dimension) for wire in {*wires}}
            wires = [plain[wire] for wire in wires]
        if self.kind in ("none", "covariant"):
            return Symmetry(wires, [0] * len(wires))
        first = int(self.kind == "preserving")
        return Symmetry(wires, [first, *(1, 0) * self.n, 1 - first])

    @cached_property
    def lossless_symmetry(self) -> Symmetry | None:
        """A symmetry that some optimal comb has, and under which the average is exact."""
        if self.noise_is_covariant:
            return self.symmetry if self.is_exact else None
        wires, legs = self.symmetry.wires, self.symmetry.legs
        if not self.is_uniform and self.group.elements is None:
            return None
        # The noise follows the query, so the group that acts before it is untouched.
        smaller = restricted(wires, lambda g: self._noise_asymmetry([g]) < 1e-12)
        return Symmetry(
            [w if leg else smaller[w] for w, leg in zip(wires, legs, strict=True)], legs
        )

    @property
    def is_noisy(self) -> bool:
        """Whether a query can have more than one Kraus operator.

        :meta private:
        """
        return self.noise is not None

    @property
    def noise_is_covariant(self) -> bool:
        """Whether the noise, if there is any, commutes with the group."""
        if self.noise is None or self.kind == "none":
            return True
        return self._noise_asymmetry() < 1e-12

    def _noise_asymmetry(self, elements: Sequence[Element] | None = None) -> float:
        assert self.noise is not None
        rng = np.random.default_rng(0)
        unitaries = (
            slot.matrix(g)
            for slot in {*self.queries}
            for g in elements
            or slot.group.elements
            or [slot.group.random_element(rng) for _ in range(_NOISE_CHECKS)]
        )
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
        return self.is_uniform or self.group.elements is not None or self._class_rule is not None

    @property
    def _precision(self) -> float:
        return self._allowance if self._allowance > allowance(0) else 1e-11

    def _find_rule(self) -> Rule | None:
        def degree(circle: Circle) -> int:
            slots = {q: frequency(q.matrix, circle, 1e-11) for q in {*self.queries}}
            own = frequency(self.target, circle, self._precision)
            return own + sum(slots[query] for query in self.queries)

        return refined_rule(self.wire, self.target, degree, self._precision)

    @cached_property
    def _class_rule(self) -> Rule | None:
        """A covariant comb's score depends only on the element's conjugacy class."""
        if self.kind != "covariant" or not self.noise_is_covariant:
            return None
        try:
            return self._find_rule()
        except NotConvergedError:
            warn(f"the quadrature for {self} did not converge, so its average is sampled")
            return None

    @property
    def young_form(self) -> tuple[int, int, bool] | None:
        """(d, sign, polynomial) if the wires make a walk on the Young lattice of U(d)."""
        return self.box_form if type(self.group) is U else None

    @property
    def box_form(self) -> tuple[int, int, bool] | None:
        """The same for U(d) or SU(d), whose walks differ only in their labels.

        :meta private:
        """
        group = self.group
        if not isinstance(group, U) or type(group) not in (U, SU) or group.d < 2:
            return None
        box = group.defining
        forms = {
            ("reversing", box): (1, False),
            ("reversing", box.conj()): (-1, False),
            ("preserving", box.conj()): (-1, True),
        }
        form = forms.get((self.kind, self.wire)) if self.noise is None else None
        return (group.d, *form) if form and {*self.queries} <= {box} else None

    def average_over(self, samples: int, seed: int) -> Sequence[Element]:
        """Elements whose plain mean gives the Haar average of a symmetric comb's score.

        Args:
            samples: how many to draw, if neither the identity nor a finite group will do.
            seed: fixes those.

        Returns:
            A sequence of elements.

        Example:
            >>> import tncomb
            >>> len(tncomb.make_task("inversion", d=2, n=1).average_over(100, seed=0))
            1
        """
        if self.is_uniform:
            return [self.group.identity]
        return self.group.elements or self.haar_samples(samples, seed)

    def haar_samples(self, samples: int, seed: int, unseen: bool = False) -> list[Element]:
        """Haar-random elements.

        Args:
            samples: how many.
            seed: fixes them.
            unseen: draw from a stream that training never uses, whatever its seed.

        Returns:
            A list of elements.

        Example:
            >>> import tncomb
            >>> tncomb.make_task("inversion", d=3, n=1).haar_samples(2, seed=0)[1].shape
            (3, 3)
        """
        rng, count = sample_stream(seed, unseen), require_integer("samples", samples, 1)
        return [self.group.random_element(rng) for _ in range(count)]

    def instances(self, elements: Sequence[Element]) -> tuple[list[np.ndarray], np.ndarray]:
        """The queries and the targets of some elements.

        Args:
            elements: a sequence of them.

        Returns:
            A list with each slot's unitaries [element, d, d], and the targets [element, wire,
            wire].

        Example:
            >>> import tncomb
            >>> task = tncomb.make_task("cloning", d=2, n=1)
            >>> task.instances(task.haar_samples(5, seed=0))[1].shape
            (5, 4, 4)
        """
        stacks = {slot: np.array([slot.matrix(g) for g in elements]) for slot in {*self.queries}}
        return [stacks[slot] for slot in self.queries], np.array([self.target(g) for g in elements])

    def _weighted(self, rule: Rule) -> Instances:
        queries, targets = self.instances([element for _, element in rule])
        weights = np.array([weight for weight, _ in rule])
        clean = Instances(weights, [stack[:, None] for stack in queries], targets[:, None])
        return clean.followed_by(self.live_noise)

    def drawn(self, samples: int, seed: int, unseen: bool = True) -> list[Instances]:
        """Random draws, each of which scores the average in expectation.

        :meta private:
        """
        return [self._weighted([(1.0, g)]) for g in self.haar_samples(samples, seed, unseen)]

    def exact_instances(self, symmetry: Symmetry) -> Instances | None:
        """Few instances that give the exact average for every comb with this symmetry.

        :meta private:
        """
        own = symmetry == self.symmetry
        if self.is_uniform and (own or symmetry == self.lossless_symmetry):
            return self._weighted([(1.0, self.group.identity)])
        if own and self._class_rule is not None:
            return self._weighted(self._class_rule)
        finite = self.group.elements
        return None if finite is None else self._weighted([(1 / len(finite), g) for g in finite])

    def with_noise(self, noise: Matrix | None) -> "Task":
        """The same task with other noise.

        Args:
            noise: Kraus operators [k, d, d], or None for none. Gradients flow to a torch tensor.

        Returns:
            A `Task`.

        Example:
            >>> import tncomb
            >>> tncomb.make_task("inversion", d=2, n=1).with_noise(tncomb.depolarising(2, 0.1))
            Task(inversion, U(2), n=1, reversing, noisy)
        """
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        for depends_on_noise in ("lossless_symmetry", "_class_rule"):
            vars(twin).pop(depends_on_noise, None)
        twin._set_noise(noise)
        return twin

    @property
    def live_noise(self) -> Array | None:
        """The noise, as a torch tensor if a gradient can flow to it.

        :meta private:
        """
        return self.noise if self._live_noise is None else self._live_noise

    def detached(self) -> "Task":
        """The same task, with no gradient to its noise.

        :meta private:
        """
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


def sample_stream(seed: int, unseen: bool) -> np.random.Generator:
    """With `unseen`, a stream that training never uses, whatever its seed."""
    seeds = np.random.SeedSequence(require_integer("seed", seed, 0), spawn_key=(0,) * unseen)
    return np.random.default_rng(seeds)


def _slots(query: Rep | Sequence[Rep], n: int | None) -> tuple[Rep, ...]:
    if isinstance(query, Rep):
        return (query,) * require_integer("n", n, 0)
    if not isinstance(query, Sequence) or not all(isinstance(slot, Rep) for slot in query):
        raise TncombError("query must be a representation, or a list with one for each slot")
    if n not in (None, len(query)):
        raise TncombError(f"n is {n}, but {len(query)} query representations are given")
    return tuple(query)
