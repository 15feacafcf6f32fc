"""A comb on qubits as one-qubit gates, CNOTs and queries."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from tncomb.circuits.compact import CompactCircuit, compact, reached_maps
from tncomb.circuits.fitting import Fit
from tncomb.circuits.synthesis import Gate, synthesised
from tncomb.combs.comb import Comb
from tncomb.support.errors import TncombError, TooLargeError, missing_extra, require_integer
from tncomb.support.inputs import Matrix, as_ndarray, exact_unitary
from tncomb.support.memory import within_memory
from tncomb.support.progress import announce, progress_bar
from tncomb.tasks.task import AnyTask

_MOST_QUBITS = 8


def _euler_angles(matrix: np.ndarray) -> tuple[float, float, float]:
    """(θ, φ, λ) of OpenQASM's u3, which fixes a gate up to a phase."""
    top, bottom = matrix[:, 0] / np.sqrt(complex(np.linalg.det(matrix)))
    first, second = float(np.angle(top)), float(np.angle(bottom))
    return 2 * float(np.arctan2(abs(bottom), abs(top))), second - first, -second - first


def _merged(gates: list[Gate]) -> Iterator[Gate]:
    """Neighbouring one-qubit gates become one, and the identity none."""
    waiting: dict[int, np.ndarray] = {}
    for gate in [*gates, None]:
        if gate is not None and gate.matrix is not None:
            waiting[gate.qubits[0]] = gate.matrix @ waiting.get(gate.qubits[0], np.eye(2))
            continue
        for qubit in sorted(waiting.keys() & (gate.qubits if gate else waiting)):
            if abs((matrix := waiting.pop(qubit)) - matrix[0, 0] * np.eye(2)).max() > 1e-15:
                yield Gate("u", (qubit,), matrix)
        if gate is not None:
            yield gate


@dataclass(frozen=True, eq=False, repr=False)
class GateCircuit:
    """A comb as gates. It equals the comb only on equal noiseless queries. `to_gates` makes one.

    The input and the output are on the first qubits, with qubit 0 the least significant, and all
    others start in state 0. In a heralded circuit the qubit after the output is 0 on success.

    Attributes:
        qubits: how many there are in all.

    Example:
        >>> import tncomb
        >>> tncomb.to_gates(tncomb.solve("conjugation", d=2, n=1, compact=True).comb)
        GateCircuit(1 qubits, 0 CNOTs, depth 3)
    """

    qubits: int
    _gates: tuple[Gate, ...]

    def __repr__(self) -> str:
        return f"GateCircuit({self.qubits} qubits, {self.cnots} CNOTs, depth {self.depth})"

    @property
    def cnots(self) -> int:
        """The number of CNOTs."""
        return sum(gate.name == "cx" for gate in self._gates)

    @property
    def depth(self) -> int:
        """The number of layers. A query counts as one gate."""
        levels = np.zeros(self.qubits, dtype=int)
        for gate in self._gates:
            levels[[*gate.qubits]] = levels[[*gate.qubits]].max() + 1
        return int(levels.max())

    @property
    def _query_qubits(self) -> int:
        return next((len(gate.qubits) for gate in self._gates if gate.name == "query"), 0)

    def qasm(self) -> str:
        """The circuit in OpenQASM 2.

        Returns:
            Text with the gates `u3` and `cx`, and the query as `opaque query`.

        Example:
            >>> import tncomb
            >>> gates = tncomb.to_gates(tncomb.solve("conjugation", d=2, n=1, compact=True).comb)
            >>> gates.qasm().splitlines()[2]
            'opaque query a0;'
        """
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";']
        if self._query_qubits:
            lines.append(f"opaque query {','.join(f'a{k}' for k in range(self._query_qubits))};")
        lines.append(f"qreg q[{self.qubits}];")
        for gate in self._gates:
            name = gate.name
            if gate.matrix is not None:
                name = f"u3({','.join(f'{angle:.17f}' for angle in _euler_angles(gate.matrix))})"
            lines.append(f"{name} {','.join(f'q[{qubit}]' for qubit in gate.qubits)};")
        return "\n".join([*lines, ""])

    def to_qiskit(self, query: Matrix) -> Any:
        """The circuit with your own gate in every slot. It needs the `qiskit` extra.

        Args:
            query: a Qiskit gate or circuit on the wire's qubits, or a unitary matrix [d, d].

        Returns:
            A `qiskit.QuantumCircuit`.

        Example:
            >>> import tncomb
            >>> from qiskit.circuit.library import TGate
            >>> gates = tncomb.to_gates(tncomb.solve("conjugation", d=2, n=1, compact=True).comb)
            >>> gates.to_qiskit(TGate()).count_ops()["t"]
            1
        """
        try:
            from qiskit.circuit import Instruction, QuantumCircuit
            from qiskit.circuit.library import UnitaryGate
        except ImportError:
            raise missing_extra("Qiskit", "qiskit") from None
        count = self._query_qubits
        if count and not isinstance(query, Instruction | QuantumCircuit):
            if (matrix := as_ndarray(query, "the query")).shape != (2**count,) * 2:
                raise TncombError(f"the query must be {2**count}×{2**count}, not {matrix.shape}")
            query = UnitaryGate(exact_unitary(matrix, "the query"), label="query")
        if count and (query.num_qubits, query.num_clbits) != (count, 0):
            raise TncombError(f"the query must act on {count} qubits, and on nothing else")
        circuit = QuantumCircuit(self.qubits)
        for gate in self._gates:
            if gate.matrix is not None:
                circuit.u(*_euler_angles(gate.matrix), *gate.qubits)
            elif gate.name == "cx":
                circuit.cx(*gate.qubits)
            else:
                circuit.append(query, gate.qubits)
        return circuit


def _qubit_counts(circuit: CompactCircuit) -> list[int]:
    """The qubits that each tooth acts on. It must see all that an earlier one touched."""
    wires = circuit.symmetry.chain.dimensions
    sizes = [max(2, size * wire) for size, wire in zip(circuit.memories, wires[1::2], strict=True)]
    counts = [(size - 1).bit_length() for size in [max(sizes[0], wires[0]), *sizes[1:]]]
    counts = list(accumulate(counts, max))
    if counts[-1] > _MOST_QUBITS:
        raise TooLargeError(
            f"the circuit needs {counts[-1]} qubits and about {4.0 ** counts[-1] / 2:.1g} "
            f"CNOTs, and the limit is {_MOST_QUBITS} qubits: solve with --compact for a smaller one"
        )
    return counts


@within_memory
def to_gates(
    comb: Comb | CompactCircuit,
    task: AnyTask | None = None,
    *,
    seed: int = 0,
    progress: bool | None = None,
) -> GateCircuit:
    """Compiles a comb on qubits into one-qubit gates and few CNOTs.

    Teeth on up to five qubits are fitted. Larger ones need the `qiskit` extra.

    Args:
        comb: a comb whose wires have dimensions 2^k, best from `solve(..., compact=True)`.
        task: as for `compact`.
        seed: fixes the search. Another seed may find a few CNOTs fewer.
        progress: show a progress bar. By default terminals and notebooks get one.

    Returns:
        A `GateCircuit`, which equals the comb on equal noiseless queries, and only on those.

    Example:
        >>> import tncomb
        >>> tncomb.to_gates(tncomb.solve("purification", d=2, n=1, compact=True).comb).cnots
        0
    """
    if not isinstance(comb, Comb | CompactCircuit):
        raise TncombError(f"comb must be a Comb or a CompactCircuit, not a {type(comb).__name__}")
    wires, rng = (
        comb.symmetry.chain.dimensions,
        np.random.default_rng(require_integer("seed", seed, 0)),
    )
    if any(size & (size - 1) for size in wires) or len(set(wires[1:-1])) > 1:
        raise TncombError(f"gates need wires of qubits, and equal slots; these have sizes {wires}")
    circuit = compact(comb, task)
    counts = _qubit_counts(circuit)
    announce(f"fitting gates on {counts[-1]} qubits", sum(40 for q in counts if q > 4), progress)
    gates: list[Gate] = []
    gauge = np.eye(1)
    with progress_bar("compiling", progress, len(counts)) as bar:
        for tooth, (inputs, images) in enumerate(reached_maps(circuit)):
            size, wire_in, wire_out = 2 ** counts[tooth], *wires[2 * tooth : 2 * tooth + 2]
            inputs = np.kron(gauge[:, : len(inputs) // wire_in], np.eye(wire_in)) @ inputs
            inputs, images = (np.pad(m, ((0, size - len(m)), (0, 0))) for m in (inputs, images))
            # The flag must come out where it is expected, like the wire.
            fixed = wire_out * (2 if circuit.heralded and tooth == len(counts) - 1 else 1)
            found, gauge = synthesised(Fit(inputs, images, fixed, rng))
            gates += [Gate("query", tuple(range(wire_in.bit_length() - 1)))] * (tooth > 0) + found
            bar.update()
    return GateCircuit(counts[-1], tuple(_merged(gates)))
