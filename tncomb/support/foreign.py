"""Numbers from the objects of Qiskit, Cirq and QuTiP.

None of them is imported: whoever holds such an object has loaded its package already.
"""

import sys
from typing import Any

import numpy as np


def _package(name: str, value: object) -> Any:
    """The loaded package `name`, if the value's class descends from one of its classes."""
    homes = (getattr(kind, "__module__", None) or "" for kind in type(value).__mro__)
    return sys.modules.get(name) if any(h.partition(".")[0] == name for h in homes) else None


def foreign_choi(value: Any) -> tuple[np.ndarray, int] | None:
    """A channel object's Choi matrix [(in, out), (in, out)] and input dimension, else None."""
    if qiskit := _package("qiskit", value):
        value = value.to_quantumchannel() if hasattr(value, "to_quantumchannel") else value
        if hasattr(value, "is_cptp"):
            return qiskit.quantum_info.Choi(value).data, value.dim[0]
    if (qutip := _package("qutip", value)) and getattr(value, "issuper", False):
        choi = qutip.to_choi(value)
        return choi.full(), int(np.prod(choi.dims[0][0]))
    if (cirq := _package("cirq", value)) and not cirq.has_unitary(value) and cirq.has_kraus(value):
        kraus = np.array(cirq.kraus(value))
        # Cirq puts the output first, which is our order for the transposes.
        return cirq.kraus_to_choi(kraus.transpose(0, 2, 1)), kraus.shape[2]
    return None


def foreign_matrix(value: Any) -> Any:
    """The matrix of a gate, circuit or operator. Anything else comes back as it is."""
    if foreign_choi(value) is not None:
        raise ValueError(f"a {type(value).__name__} is a channel, not one matrix")
    if (qiskit := _package("qiskit", value)) and not hasattr(value, "__array__"):
        return qiskit.quantum_info.Operator(value).data
    if (cirq := _package("cirq", value)) and cirq.has_unitary(value):
        return cirq.unitary(value)
    for method in ("full", "to_matrix", "_unitary_"):
        if not hasattr(value, "__array__") and callable(getattr(value, method, None)):
            return getattr(value, method)()
    return value
