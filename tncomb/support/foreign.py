"""Numbers from the objects of Qiskit, Cirq and QuTiP.

None of them is imported: whoever holds such an object has loaded its package already.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from tncomb.support.errors import TncombError
from tncomb.support.foreign_circuits import Program, cirq_program, qiskit_program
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


def _program(value: Any) -> Program | None:
    for name, read in (("cirq", cirq_program), ("qiskit", qiskit_program)):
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
        if (program := _program(value)) is None:
            return _channel_choi(value)
        return (program.choi(), program.size) if gates or program.nonunitary else None


def foreign_matrix(value: Any) -> Any:
    """The matrix of a gate, circuit or operator. Anything else comes back as it is."""
    if program := _program(value):
        if (step := program.nonunitary) is None:
            return program.matrix(unitary=True)
        cause = "" if step == program.name else f", because of {step}"
        raise ValueError(f"{program.name} is a channel, not one matrix{cause}")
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
        if (cirq := _package("cirq", item)) and (program := _program(item)):
            order = tuple(program.register)
            if (
                not isinstance(item, cirq.Gate)
                and seen.setdefault(frozenset(order), order) != order
            ):
                raise TncombError(
                    f"the list has the qubits {', '.join(map(str, order))} in two orders: "
                    "put each operation in a cirq.Circuit, which sorts them"
                )
