"""Tasks whose input arrives only after the queries.

The input then comes out of one more slot, which stays the last under every strategy. It holds the
states of a 2-design, which determine a channel and so any score.
"""

from itertools import count

import numpy as np

from tncomb.combs.symmetry import Symmetry
from tncomb.groups.unitary import U
from tncomb.support.errors import TncombError
from tncomb.support.memory import require_memory
from tncomb.tasks.instances import Instances
from tncomb.tasks.listed import ListedTask
from tncomb.tasks.scores import Scores, as_observables, of_observables
from tncomb.tasks.task import AnyTask


def _design(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights and kets: the basis, and flat states with quadratic phases modulo an odd prime."""
    prime = next(p for p in count(max(size, 3)) if all(p % k for k in range(2, p)))
    a, b, j = np.ogrid[:prime, :prime, :size]
    flat = np.exp(2j * np.pi * (a * j + b * j * j) / prime).reshape(-1, size) / size**0.5
    weights = np.repeat([1 / size, size / len(flat)], [size, len(flat)]) / (size + 1)
    return weights, np.vstack([np.eye(size), flat])


def with_late_input(task: AnyTask) -> ListedTask:
    symmetry, wire = task.symmetry, task.symmetry.wires[0]
    if (size := wire.dimension) == 1:
        raise TncombError(f"{task} has no input P that could arrive later")
    given = task.with_noise(None).exact_instances(symmetry)
    if given is None or given.inputs is not None:
        raise TncombError(f"a late input needs an exact average over all of P, unlike {task}")
    group = wire.group
    # The symmetry turns one state into all others, whatever it does to the queries.
    turned = (
        task.is_uniform and isinstance(group, U) and wire in (group.defining, group.defining.conj())
    )
    require_memory(
        64 * len(given) * (1 if turned else 4 * size**2) * given.scores[0, 0].size ** 2,
        "a late input",
    )
    weights, kets = (np.ones(1), np.eye(1, size)) if turned else _design(size)
    whole = as_observables(Scores(given.scores, task.unit, task.offset))
    whole = whole.reshape(len(given), size, -1, size, given.scores.shape[2])
    # Tr(J Ω) is the mean of Tr(Φ(ψ) E), for E = d (d + 1) ⟨ψ̄|Ω|ψ̄⟩ - d Tr_P Ω.
    effects = (size + 1) * np.einsum("jp,bpfqg,jq->bjfg", kets, whole, kets.conj())
    effects = size * (effects - np.einsum("bpfpg->bfg", whole)[:, None])
    scores = of_observables(effects.reshape(-1, *effects.shape[2:]), 1)
    queries = [np.repeat(stack, len(kets), axis=0) for stack in given.queries]
    queries.append(np.tile(kets, (len(given), 1))[:, None, :, None])
    listed = Instances(
        np.outer(given.weights, weights).ravel(), queries, scores.operators, late=True
    )
    nothing, (first, *legs, last) = group.plain(), symmetry.legs
    wires = [nothing, *symmetry.wires[1:-1], nothing, wire, symmetry.wires[-1]]
    longer = Symmetry(wires, [first, *legs, first, first, last])
    late = ListedTask(listed, None if task.kind == "none" else longer, f"{task.name}, late input")
    late.unit, late.offset = scores.unit, scores.offset
    return late.with_noise(task.live_noise)
