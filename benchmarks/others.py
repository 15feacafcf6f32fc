"""Figures of other people's circuits, from files that the reader supplies."""

import argparse
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

TARGETS = {"inversion": lambda u: u.conj().T, "transposition": lambda u: u.T}
SEED = 0
UNITARITY = 1e-4  # admits matrices that were trained in single precision
CIRCUIT_SAMPLES, MOST_QUBITS = 5, 16
CONVERSION = (
    "Convert a torch .pt file that you trust with: numpy.save('teeth.npy', "
    "[v.numpy(force=True) for v in torch.load('FILE.pt', 'cpu', weights_only=True)])"
)


def haar(d: int, samples: int) -> Iterable[np.ndarray]:
    rng = np.random.default_rng(SEED)
    for _ in range(samples):
        q, r = np.linalg.qr(rng.normal(size=(d, d)) + 1j * rng.normal(size=(d, d)))
        yield q * np.sign(r.diagonal())


def channel_fidelity(kraus: np.ndarray, target: np.ndarray) -> float:
    """Σ |tr(target† K)|² / d², over Kraus operators K in the last two axes."""
    overlaps = np.tensordot(kraus, target.conj(), 2)
    return float(np.sum(np.abs(overlaps) ** 2)) / len(target) ** 2


def read_teeth(path: Path, d: int) -> np.ndarray:
    with path.open("rb") as stream:
        try:
            teeth = np.lib.format.read_array(stream, allow_pickle=False)
        except ValueError as error:
            raise ValueError(
                f"{path} is not a .npy array of numbers, and pickles are never loaded ({error}). "
                + CONVERSION
            ) from None
    if teeth.dtype.kind not in "iufc":
        raise ValueError(f"{path} holds {teeth.dtype}, not numbers")
    if teeth.ndim != 3 or teeth.shape[1] != teeth.shape[2] or not teeth.size:
        raise ValueError(f"{path} has shape {teeth.shape}, not that of a stack of square matrices")
    if teeth.shape[1] % d:
        raise ValueError(f"the matrices' size, {teeth.shape[1]}, is not a multiple of d = {d}")
    if not np.isfinite(teeth).all():
        raise ValueError(f"{path} has entries that are not finite")
    teeth = teeth.astype(complex)
    for index, tooth in enumerate(teeth):
        defect = np.abs(tooth.conj().T @ tooth - np.eye(len(tooth))).max()
        if not defect <= UNITARITY:
            raise ValueError(f"matrix {index} is not unitary: |V†V − 1| reaches {defect:.1e}")
    return teeth


def fidelity(path: Path, task: str, d: int, samples: int) -> dict[str, Any]:
    if d < 2:
        raise ValueError(f"d must be at least 2, not {d}")
    if samples < 2:
        raise ValueError(f"a standard error needs at least 2 samples, not {samples}")
    teeth = read_teeth(path, d)
    values = []
    for u in haar(d, samples):
        kraus = teeth[0, :, :d].reshape(-1, d, d)  # ancilla, wire, input
        for tooth in teeth[1:]:
            kraus = (tooth @ (u @ kraus).reshape(-1, d)).reshape(-1, d, d)
        values.append(channel_fidelity(kraus, TARGETS[task](u)))
    return {
        "fidelity": float(np.mean(values)),
        "standard_error": float(np.std(values, ddof=1) / np.sqrt(samples)),
        "queries": len(teeth) - 1,
        "ancilla": teeth.shape[1] // d,
    }


def read_circuit(path: Path, query: str) -> "QuantumCircuit":
    """Gates that Qiskit writes without defining them, such as `swap` and `cry`, are understood."""
    from qiskit import qasm2

    try:
        circuit = qasm2.loads(
            path.read_text(encoding="utf-8"),
            include_path=[path.parent],
            custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS,
        )
    except (qasm2.QASM2ParseError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not OpenQASM 2: {error}") from None
    circuit = unrolled(circuit, query)
    if query not in circuit.count_ops():
        raise ValueError(f"{path} never applies a gate called '{query}'; name it with --query")
    return circuit


def unrolled(circuit: "QuantumCircuit", query: str) -> "QuantumCircuit":
    """Standard gates and queries alone, so that a query inside a defined gate is seen."""
    from qiskit.circuit import Instruction

    flat = circuit.copy_empty_like()
    for step in circuit.data:
        gate = step.operation
        if gate.name in ("measure", "reset", "if_else"):
            raise ValueError(f"the circuit must be unitary, but it has '{gate.name}'")
        if gate.name == query:
            if step.is_standard_gate() or gate.definition is not None:
                raise ValueError(f"the query '{query}' has a definition, but must be opaque")
            if gate.num_qubits != 1 or gate.params:
                raise ValueError(f"the query '{query}' must take one qubit and no parameters")
            # Not a Gate, since Qiskit's optimiser would ask for its matrix.
            flat.append(Instruction(query, 1, 0, []), step.qubits)
        elif step.is_standard_gate():
            flat.append(step)
        elif gate.definition is not None:
            flat.compose(unrolled(gate.definition, query), step.qubits, inplace=True)
        elif gate.name != "barrier":  # which would only hinder the optimiser
            raise ValueError(f"'{gate.name}' is opaque, but the query is '{query}'; see --query")
    return flat


def compiled(circuit: "QuantumCircuit", query: str) -> "QuantumCircuit":
    from qiskit import transpile
    from qiskit.circuit import Instruction
    from qiskit.transpiler import Target

    target = Target.from_configuration(["u", "cx"], circuit.num_qubits)
    target.add_instruction(Instruction(query, 1, 0, []))
    # The input qubit does not start in 0, so it may not be borrowed as a clean ancilla.
    return transpile(
        circuit,
        target=target,
        optimization_level=3,
        seed_transpiler=SEED,
        qubits_initially_zero=False,
    )


def inversion_fidelity(
    circuit: "QuantumCircuit", query: str, u: np.ndarray, first: int, last: int
) -> float:
    """From qubit `first` to qubit `last`. The other qubits start in 0 and are discarded."""
    qubits = circuit.num_qubits
    state = np.zeros((2,) * (qubits + 1), complex)  # the last axis is the input
    state[tuple(slice(None) if q == first else 0 for q in range(qubits))] = np.eye(2)
    for step in circuit.data:
        # In Qiskit's matrices, a gate's first qubit is the fastest index.
        axes = [circuit.find_bit(q).index for q in reversed(step.qubits)]
        matrix = u if step.name == query else step.operation.to_matrix()
        front = np.moveaxis(state, axes, range(len(axes)))
        front = (matrix @ front.reshape(len(matrix), -1)).reshape(state.shape)
        state = np.moveaxis(front, range(len(axes)), axes)
    return channel_fidelity(np.moveaxis(state, last, -2), TARGETS["inversion"](u))


def gates(path: Path, query: str, first: int, last: int) -> dict[str, Any]:
    """The fidelity is that of the compiled circuit, the one whose gates are counted."""
    circuit = read_circuit(path, query)
    qubits = circuit.num_qubits
    for name, qubit in (("input", first), ("output", last)):
        if not 0 <= qubit < qubits:
            raise ValueError(f"the {name} is qubit {qubit}, but the qubits are 0 to {qubits - 1}")
    circuit = compiled(circuit, query)
    if circuit.layout is not None:  # Qiskit removes swaps by renaming the qubits after them
        first = circuit.layout.initial_index_layout()[first]
        last = circuit.layout.final_index_layout()[last]
    counts = circuit.count_ops()
    figures = {"qubits": qubits, "queries": counts[query], "cnots": counts.get("cx", 0)}
    if qubits > MOST_QUBITS:
        return figures | {"fidelity": None, "infidelity": None}
    values = [inversion_fidelity(circuit, query, u, first, last) for u in haar(2, CIRCUIT_SAMPLES)]
    mean = float(np.mean(values))
    return figures | {"fidelity": mean, "infidelity": abs(1 - mean)}


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.others", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    about = "the Haar-averaged channel fidelity of n + 1 unitaries with a query between each two"
    sub = commands.add_parser(
        "fidelity",
        help=about,
        description=about,
        epilog=CONVERSION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    sub.add_argument(
        "file",
        type=Path,
        help="a .npy stack of unitaries on ancilla ⊗ wire, in the order in which they act; "
        "the wire is the fastest index, and the ancilla starts in state 0",
    )
    sub.add_argument("--task", choices=TARGETS, required=True)
    sub.add_argument("-d", type=int, required=True, help="the dimension of the wire")
    sub.add_argument("--samples", type=int, default=2000, help="Haar samples (default: 2000)")
    about = "the CNOTs of a circuit compiled by Qiskit at level 3, and how well it inverts"
    sub = commands.add_parser(
        "gates",
        help=about,
        description=about,
        epilog="Any two qubits may interact, barriers are dropped, and swaps are free. Every qubit "
        f"but the input starts in 0. The fidelity is the mean over {CIRCUIT_SAMPLES} Haar-random "
        f"queries, and null beyond {MOST_QUBITS} qubits.",
    )
    sub.add_argument("file", type=Path, help="OpenQASM 2, with an opaque one-qubit gate as query")
    sub.add_argument("--query", default="query", metavar="NAME", help="(default: query)")
    for name in ("input", "output"):
        sub.add_argument(f"--{name}", type=int, default=0, metavar="QUBIT", help="(default: 0)")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    parser = make_parser()
    args = parser.parse_args(argv)
    try:
        if args.command == "fidelity":
            figures = fidelity(args.file, args.task, args.d, args.samples)
        else:
            figures = gates(args.file, args.query, args.input, args.output)
    except (ImportError, OSError, ValueError) as error:
        parser.exit(2, f"error: {error}\n")
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
