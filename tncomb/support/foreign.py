"""Numbers from the objects of Qiskit, Cirq and QuTiP.

None of them is imported: whoever holds such an object has loaded its package already.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from tncomb.support.errors import TncombError
from tncomb.support.foreign_circuits import KrausCircuit, from_cirq, from_qiskit
from tncomb.support.memory import require_memory


def _package(name: str, value: object) -> Any:
    """The loaded package `name`, if the value's class descends from one of its classes."""
    homes = (getattr(kind, "__module__", None) or "" for kind in type(value).__mro__)
    return sys.modules.get(name) if any(h.partition(".")[0] == name for h in homes) else None


@contextmanager
def _reading(value: object) -> Iterator[None]:
    try:
        yield
    except (TncombError, MemoryError, Warning):
        raise
    except Exception as error:  # each package has errors of its own
        raise TncombError(f"cannot read the {type(value).__name__}: {error}") from None


def _as_circuit(value: Any) -> KrausCircuit | None:
    for name, read in (("cirq", from_cirq), ("qiskit", from_qiskit)):
        if package := _package(name, value):
            with _reading(value):
                return read(package, value)
    return None


def _channel_choi(value: Any) -> tuple[np.ndarray, int] | None:
    """For the classes that hold nothing but channels."""
    if qiskit := _package("qiskit", value):
        value = value.to_quantumchannel() if hasattr(value, "to_quantumchannel") else value
        if hasattr(value, "is_cptp"):
            size = value.dim[0] * value.dim[1]
            require_memory(7 * 16 * size**2, f"reading the {type(value).__name__}")
            return qiskit.quantum_info.Choi(value).data, value.dim[0]
    if (qutip := _package("qutip", value)) and getattr(value, "issuper", False):
        choi = qutip.to_choi(value)
        return choi.full(), int(np.prod(choi.dims[0][0]))
    return None


def foreign_choi(value: Any, gates: bool = False) -> tuple[np.ndarray, int] | None:
    """A channel object's Choi matrix [(in, out), (in, out)] and input dimension, else None.

    A unitary gate or circuit counts as a channel only with `gates`.
    """
    with _reading(value):
        if (circuit := _as_circuit(value)) is None:
            return _channel_choi(value)
        return (circuit.choi(), circuit.size) if gates or circuit.nonunitary else None


def foreign_matrix(value: Any) -> Any:
    """The matrix of a gate, circuit or operator. Anything else comes back as it is."""
    if circuit := _as_circuit(value):
        if (step := circuit.nonunitary) is None:
            return circuit.matrix(unitary=True)
        cause = "" if step == circuit.name else f", because of {step}"
        raise ValueError(f"{circuit.name} is a channel, not one matrix{cause}")
    if _channel_choi(value) is not None:
        raise ValueError(f"a {type(value).__name__} is a channel, not one matrix")
    if (qiskit := _package("qiskit", value)) and not hasattr(value, "__array__"):
        with _reading(value):
            return qiskit.quantum_info.Operator(value).data
    if (cirq := _package("cirq", value)) and cirq.has_unitary(value):
        return cirq.unitary(value)
    for method in ("full", "to_matrix", "_unitary_"):
        if not hasattr(value, "__array__") and callable(getattr(value, method, None)):
            return getattr(value, method)()
    return value


def require_one_order(items: Iterable[Any]) -> None:
    """Read one by one, CNOT(a, b) and CNOT(b, a) would be the same matrix."""
    if _package("cirq", items) or _package("qiskit", items):
        raise TncombError(f"a list is needed, not one {type(items).__name__}")
    seen: dict[frozenset[Any], tuple[Any, ...]] = {}
    for item in items:
        if (cirq := _package("cirq", item)) and (circuit := _as_circuit(item)):
            order, is_placed = tuple(circuit.register), not isinstance(item, cirq.Gate)
            if is_placed and seen.setdefault(frozenset(order), order) != order:
                raise TncombError(
                    f"the list has the qubits {', '.join(map(str, order))} in two orders: "
                    "put each operation in a cirq.Circuit, which sorts them"
                )
