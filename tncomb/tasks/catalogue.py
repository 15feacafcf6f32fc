"""The ready-made tasks."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from tncomb.groups.rep import Rep
from tncomb.groups.unitary import U
from tncomb.support.calls import checked
from tncomb.support.errors import TncombError, require_choice, require_integer
from tncomb.support.inputs import Matrix
from tncomb.support.memory import require_memory
from tncomb.tasks.group_task import Task
from tncomb.tasks.quadrature import Degree, frequency
from tncomb.tasks.task import AnyTask


class _Definition(NamedTuple):
    """f as a function of the query's matrix, and its degree in that matrix."""

    function: Callable[[np.ndarray], np.ndarray]
    wire: Rep
    kind: str
    degree: int = 1


def _cloning(query: Rep, copies: int = 2) -> _Definition:
    size = query.dimension ** (2 * min(require_integer("copies", copies, 1), 1000))
    require_memory(64 * size + 2000 * copies, f"cloning into {copies} copies")
    return _Definition(lambda u: reduce(np.kron, [u] * copies), query**copies, "preserving", copies)


def _power(query: Rep, exponent: int | None = None) -> _Definition:
    if isinstance(exponent, bool) or not isinstance(exponent, int | np.integer):
        raise TncombError(f"power needs an integer exponent, not {exponent!r}")
    kind = {1: "preserving", -1: "reversing"}.get(int(exponent), "covariant")
    return _Definition(partial(np.linalg.matrix_power, n=exponent), query, kind, abs(int(exponent)))


_DEFINITIONS: dict[str, Callable[..., _Definition]] = {
    "inversion": lambda query: _Definition(lambda u: u.conj().T, query, "reversing"),
    "transposition": lambda query: _Definition(np.transpose, query.conj(), "reversing"),
    "conjugation": lambda query: _Definition(np.conj, query.conj(), "preserving"),
    "cloning": _cloning,
    "power": _power,
    "purification": lambda query: _Definition(lambda u: u, query, "preserving"),
}
TASK_NAMES = tuple(_DEFINITIONS)
PARAMETER_OWNERS = {"copies": "cloning", "exponent": "power"}


class ReadyMadeTask(Task):
    """A task that a file can record, because its name, query and parameters define it."""

    def __init__(
        self, name: str, query: Rep, n: int, noise: Matrix | None, parameters: dict[str, Any]
    ) -> None:
        function, wire, kind, self._power = _DEFINITIONS[name](query, **parameters)
        self.parameters = {k: int(v) for k, v in parameters.items() if (k, v) != ("copies", 2)}
        super().__init__(
            lambda g: function(query.matrix(g)),
            query,
            n,
            wire=wire,
            symmetry=kind,
            noise=noise,
            name=name,
        )

    def _settle_kind(self, declared: str | None) -> str:
        return str(declared)  # holds by definition, and checking it is slow for a large d

    def _degree(self) -> Degree:
        return lambda circle: (self.n + self._power) * frequency(self.query.matrix, circle, 1e-11)


@checked
def make_task(
    name: str,
    d: int | None = None,
    n: int | None = None,
    *,
    query: Rep | None = None,
    noise: Matrix | None = None,
    copies: int | None = None,
    exponent: int | None = None,
) -> Task:
    """A ready-made task: turn n queries to a Haar-random U in U(d) into f(U).

    Args:
        name: "inversion" (U†), "transposition" (Uᵀ), "conjugation" (Ū), "cloning" (U ⊗ ... ⊗ U),
            "power" (U to the `exponent`) or "purification" (U itself, from noisy queries).
        d: the dimension of U.
        n: the number of queries.
        query: in place of `d`, if U is promised to be this representation of a smaller group.
        noise: Kraus operators [k, d, d] that follow every query.
        copies: how many copies cloning makes. The default is 2.
        exponent: the power, any integer.

    Returns:
        The `Task`.

    Example:
        >>> import tncomb
        >>> tncomb.make_task("power", d=2, n=2, exponent=3)
        Task(power, exponent=3, U(2), n=2, covariant)
    """
    name, n = require_choice("task", name, TASK_NAMES), require_integer("n", n, 0)
    if query is not None and (not isinstance(query, Rep) or d not in (None, query.dimension)):
        raise TncombError("query must be a representation, and of dimension d if d is given")
    size = require_integer("d", d, 2) if query is None else query.dimension
    require_memory(64 * size**2 + 2000 * n, f"{name} with d={size}, n={n}")
    parameters = {
        k: v for k, v in {"copies": copies, "exponent": exponent}.items() if v is not None
    }
    for key in parameters:
        if PARAMETER_OWNERS[key] != name:
            raise TncombError(f"{key} belongs to {PARAMETER_OWNERS[key]}, not to {name}")
    return ReadyMadeTask(name, query or U(size).defining, n, noise, parameters)


def as_task(task: AnyTask | str, d: int | None, n: int | None) -> AnyTask:
    if not isinstance(task, AnyTask):
        return make_task(task, d, n)
    if d not in (None, task.query.dimension) or n not in (None, task.n):
        raise TncombError(f"{task} already fixes d and n")
    return task
