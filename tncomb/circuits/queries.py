"""The queries that a comb is exported for: its task's, or a guess if it comes without one."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.process import NO_TEETH, Process
from tncomb.explicit.circuit import require_match
from tncomb.groups.enumeration import generic_complex
from tncomb.groups.unitary import U
from tncomb.reductions.choice import reduction_of
from tncomb.reductions.reduction import walk_over
from tncomb.result import Result
from tncomb.support.errors import TncombError
from tncomb.support.inputs import as_array
from tncomb.tasks.catalogue import make_task
from tncomb.tasks.instances import Instances, mixture
from tncomb.tasks.task import AnyTask
from tncomb.walks.walk import Walk

PASS_THE_TASK = "pass the Result, or the task (for a file of your own task, `load(path, task)`)"
_GUESSED_SAMPLES, _NAMING_SAMPLES = 256, 32


def comb_and_task(given: Result | Comb, task: AnyTask | None) -> tuple[Comb, AnyTask | None]:
    """The comb in double precision, and the task that was passed or else the result's."""
    if isinstance(given, Result):
        return comb_and_task(given.comb, given.task if task is None else task)
    if isinstance(given, Process):
        raise TncombError(NO_TEETH)
    if not isinstance(given, Comb):
        raise TncombError(f"comb must be a Result or a Comb, not a {type(given).__name__}")
    if task is not None:
        require_match(given, task)
    return given.detached(), task


def guessed_walk(comb: Comb) -> Walk:
    """For one element of the comb's group in all slots, or of U(d) if that group is trivial."""
    symmetry, rng = comb.symmetry, np.random.default_rng(0)
    wires, sizes = symmetry.wires, symmetry.chain.dimensions
    for name in ("inversion", "transposition", "conjugation", "purification"):
        # The walk does not depend on the target, so any task of this symmetry will do.
        if (task := make_task(name, n=comb.n, query=wires[1])).symmetry == symmetry:
            return reduction_of(task).visited(comb)
    if len(set(sizes[1:-1])) > 1 or len({slot.group for slot in wires[1:-1:2]}) > 1:
        raise TncombError(f"this comb's slots differ in size or in group, so {PASS_THE_TASK}")
    trivial = len(wires[1].group.elements or ()) == 1
    slots = [U(sizes[1]).defining] * comb.n if trivial else wires[1:-1:2]
    count = _GUESSED_SAMPLES if slots else 1
    elements = [slot.group.random_element(rng) for slot in slots[:1] for _ in range(count)]
    queries = [np.array([slot.matrix(g) for g in elements])[:, None] for slot in slots]
    scores = np.zeros((count, 1, sizes[-1], sizes[0]))
    return walk_over(symmetry, Instances(np.full(count, 1 / count), queries, scores))


def _kinds(task: AnyTask) -> list[int]:
    """For each slot, the first one that always holds the same channel."""
    marks = []
    for stack in mixture(task.with_noise(None).drawn(_NAMING_SAMPLES, 0)).queries:
        # A generic entry of the Choi matrix: phases and the choice of Kraus operators drop out.
        flat = stack.reshape(*stack.shape[:2], -1)
        mark = (abs(flat @ generic_complex(flat.shape[2], 3)) ** 2).sum(axis=1) / flat.shape[2]
        marks.append(np.append(mark, stack.shape[2:]))
    return [[abs(mark - other).max() < 1e-12 for other in marks].index(True) for mark in marks]


def query_names(comb: Comb, task: AnyTask | None) -> tuple[str, ...]:
    """A name for each slot. With no task, only their wires tell slots apart."""
    slots = list(zip(comb.symmetry.wires[1:-1:2], comb.symmetry.wires[2::2], strict=True))
    kinds: Sequence[Hashable] = slots if task is None else _kinds(task)
    distinct = list(dict.fromkeys(kinds))
    return tuple(f"query{distinct.index(k) + 1}" if len(distinct) > 1 else "query" for k in kinds)


def _is_row(item: Any) -> bool:
    try:
        return as_array(item, "the query").ndim < 2
    except TncombError:  # a gate with no matrix
        return False


def for_each_slot(query: Any, names: Sequence[str], gate: Callable[[Any, int], Any]) -> list[Any]:
    """Each slot's `gate(its query, slot)`, from one query for each name or one for each slot."""
    several = isinstance(query, list | tuple) and not any(map(_is_row, query))
    given, distinct = list(query) if several else [query], list(dict.fromkeys(names))
    if names and len(given) not in (len(distinct), len(names)):
        raise TncombError(
            f"the slots hold {', '.join(names)}: pass a list with one query for each different "
            f"gate ({len(distinct)}) or for each slot ({len(names)}), not {len(given)}"
        )
    if len(given) == len(names):
        return [gate(own, slot) for slot, own in enumerate(given)]
    gates = {name: gate(own, names.index(name)) for name, own in zip(distinct, given, strict=False)}
    return [gates[name] for name in names]
