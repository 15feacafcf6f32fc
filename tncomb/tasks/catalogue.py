"""The ready-made tasks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tncomb.groups.rep import Rep
from tncomb.groups.unitary import U
from tncomb.support.errors import TncombError, require_choice, require_integer
from tncomb.support.inputs import Matrix
from tncomb.support.memory import require_memory
from tncomb.tasks.task import Task


class _Definition(NamedTuple):
    function: Callable[[np.ndarray], np.ndarray]
    wire: Callable[[Rep], Rep]
    kind: str
    copies: int = 1


_DEFINITIONS = {
    "inversion": _Definition(lambda u: u.conj().T, lambda query: query, "reversing"),
    "transposition": _Definition(np.transpose, Rep.conj, "reversing"),
    "conjugation": _Definition(np.conj, Rep.conj, "preserving"),
    "cloning": _Definition(lambda u: np.kron(u, u), lambda query: query**2, "preserving", 2),
}
TASK_NAMES = tuple(_DEFINITIONS)


class ReadyMadeTask(Task):
    """A task that a file can record, because its name and query define it."""

    def __init__(self, name: str, query: Rep, n: int, noise: Matrix | None) -> None:
        function, wire, kind, _ = _DEFINITIONS[name]
        super().__init__(
            lambda g: function(query.matrix(g)),
            query,
            n,
            wire=wire(query),
            symmetry=kind,
            noise=noise,
            name=name,
        )

    def _settle_kind(self, declared: str | None) -> str:
        return str(declared)  # holds by definition, and checking it is slow for a large d


def make_task(
    name: str,
    d: int | None = None,
    n: int | None = None,
    *,
    query: Rep | None = None,
    noise: Matrix | None = None,
) -> Task:
    """Inversion, transposition, conjugation or cloning (1 -> 2) of U in U(d), with n queries.

    Give `query` instead of `d` if U is promised to be that representation of a smaller group.
    """
    name, n = require_choice("task", name, TASK_NAMES), require_integer("n", n, 0)
    if query is not None and (not isinstance(query, Rep) or d not in (None, query.dimension)):
        raise TncombError("query must be a representation, and of dimension d if d is given")
    size = require_integer("d", d, 2) if query is None else query.dimension
    matrices = 64 * size ** (2 * _DEFINITIONS[name].copies)
    require_memory(matrices + 2000 * n, f"{name} with d={size}, n={n}")
    return ReadyMadeTask(name, query or U(size).defining, n, noise)


def as_task(task: Task | str, d: int | None, n: int | None) -> Task:
    if not isinstance(task, Task):
        return make_task(task, d, n)
    if d not in (None, task.query.dimension) or n not in (None, task.n):
        raise TncombError(f"{task} already fixes d and n")
    return task
