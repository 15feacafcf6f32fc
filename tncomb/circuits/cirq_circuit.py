"""A small comb as a Cirq circuit on qudits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from tncomb.circuits.compact import CompactCircuit, as_unitary, compact as compacted, reached_maps
from tncomb.combs.comb import Comb
from tncomb.combs.dense import kraus_teeth
from tncomb.support.errors import TncombError, missing_extra
from tncomb.support.inputs import as_ndarray, exact_unitary
from tncomb.support.memory import require_memory, within_memory


@dataclass(frozen=True)
class CirqComb:
    """`wire` carries the input and the output. `memory` and `discarded` start in state 0."""

    circuit: Any
    wire: Any
    memory: Any
    discarded: tuple[Any, ...]


def _dilated(stack: np.ndarray, size: int) -> np.ndarray:
    """A unitary on (Kraus index, memory, wire) that acts as the tooth on Kraus state 0."""
    count, height, width = stack.shape
    isometry = np.pad(stack, ((0, 0), (0, size - height), (0, 0))).reshape(count * size, width)
    return np.hstack([isometry, null_space(isometry.conj().T)])


@within_memory
def to_cirq(comb: Comb | CompactCircuit, query: Any, *, compact: bool = False) -> CirqComb:
    """The comb as a Cirq circuit on qudits. It needs the `cirq` extra.

    Args:
        comb: a comb whose wires all have one dimension d, or a compact circuit.
        query: a Cirq gate on one qudit, or a unitary [d, d]. It fills every slot.
        compact: use only the memory that equal queries reach. Nothing is then discarded.

    Returns:
        An object with the `circuit`, and its qudits `wire`, `memory` and `discarded`.

    Example:
        >>> import numpy as np, tncomb
        >>> comb = tncomb.load_exact("inversion-d2-compact").comb
        >>> tncomb.to_cirq(comb, np.diag([1, 1j]), compact=True).memory.dimension
        6
    """
    try:
        import cirq
    except ImportError:
        raise missing_extra("Cirq", "cirq") from None
    d, *others = set(comb.symmetry.chain.dimensions)
    if others:
        raise TncombError("a Cirq circuit needs a comb whose wires all have one dimension")
    if not isinstance(query, cirq.Gate):
        if (matrix := as_ndarray(query, "the query")).shape != (d, d):
            raise TncombError(f"the query must be one {d}×{d} matrix, not shape {matrix.shape}")
        query = cirq.MatrixGate(exact_unitary(matrix, "the query"), qid_shape=(d,), name="U")
    if cirq.qid_shape(query) != (d,):
        raise TncombError(f"the query must act on one qudit of dimension {d}")
    if compact or isinstance(comb, CompactCircuit):
        maps = reached_maps(compacted(comb))
        size = max(len(part) for pair in maps for part in pair)
        stacks = [as_unitary(*pair, size)[None] for pair in maps]
    else:
        stacks = kraus_teeth(comb)
    size = max(max(stack.shape[1:]) for stack in stacks)
    require_memory(64 * sum((len(stack) * size) ** 2 for stack in stacks), "the teeth as unitaries")
    wire, memory = cirq.NamedQid("wire", dimension=d), cirq.NamedQid("memory", dimension=size // d)
    circuit, discarded = cirq.Circuit(), []
    for index, stack in enumerate(stacks):
        fresh = [cirq.NamedQid(f"kraus{index}", dimension=len(stack))] if len(stack) > 1 else []
        discarded += fresh
        qudits = [*fresh, memory, wire]
        shape = cirq.qid_shape(qudits)
        gate = cirq.MatrixGate(_dilated(stack, size), qid_shape=shape, name=f"T{index}")
        circuit.append([query.on(wire)] * (index > 0) + [gate.on(*qudits)])
    return CirqComb(circuit, wire, memory, tuple(discarded))
