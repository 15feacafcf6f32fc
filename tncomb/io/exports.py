"""Files for programs that know nothing of tncomb."""

from pathlib import Path

import numpy as np
from scipy.io import savemat

from tncomb.circuits.compact import CompactCircuit, compact as compacted
from tncomb.circuits.gates import GateCircuit, to_gates
from tncomb.combs.choi import choi_matrix
from tncomb.combs.comb import Comb
from tncomb.combs.dense import kraus_teeth
from tncomb.support.archive import write_arrays
from tncomb.support.errors import TncombError
from tncomb.support.files import PathLike, atomic_write, require_writable, write_text

_MATLAB_LIMIT_BYTES = 2**31


def export_teeth(comb: Comb | CompactCircuit, path: PathLike, *, compact: bool = False) -> None:
    """Writes the teeth as the Kraus stacks tooth_0, tooth_1, ... of an .npz file.

    Args:
        comb: a comb, whose teeth are those of `kraus_teeth`, or a compact circuit.
        path: where to write.
        compact: cut the memory to what equal queries reach. Each tooth is still a channel, but the
            circuit then equals the comb only on equal noiseless queries.

    Example:
        >>> import numpy as np, tncomb
        >>> comb = tncomb.load_exact("inversion-d2-compact").comb
        >>> tncomb.export_teeth(comb, "t.npz", compact=True)
        >>> np.load("t.npz")["tooth_0"].shape
        (1, 8, 2)
    """
    stacks = (
        compacted(comb).teeth if compact or isinstance(comb, CompactCircuit) else kraus_teeth(comb)
    )
    write_arrays(path, {f"tooth_{k}": stack for k, stack in enumerate(stacks)})


def export_qasm(comb: Comb | CompactCircuit | GateCircuit, path: PathLike) -> GateCircuit:
    """Writes a comb on qubits as OpenQASM 2, with the query as an opaque gate.

    Args:
        comb: what `to_gates` takes, or what it gave.
        path: where to write.

    Returns:
        The `GateCircuit`, with its `qubits`, `cnots` and `depth`.

    Example:
        >>> import tncomb
        >>> comb = tncomb.solve("conjugation", d=2, n=1, compact=True).comb
        >>> tncomb.export_qasm(comb, "conjugation.qasm").qubits
        1
    """
    require_writable(path)
    gates = comb if isinstance(comb, GateCircuit) else to_gates(comb)
    write_text(path, gates.qasm())
    return gates


def export_choi(comb: Comb, path: PathLike) -> None:
    """Writes the Choi matrix, on the wires P I1 O1 ... F.

    Args:
        comb: any small comb.
        path: where to write: for MATLAB if it ends in .mat, and otherwise as .npy.

    Example:
        >>> import numpy as np, tncomb
        >>> tncomb.export_choi(tncomb.solve("inversion", d=2, n=1).comb, "choi.npy")
        >>> np.load("choi.npy").shape
        (16, 16)
    """
    matrix = choi_matrix(comb)
    with atomic_write(path) as stream:
        if Path(path).suffix.lower() != ".mat":
            np.save(stream, matrix)
        elif matrix.nbytes < _MATLAB_LIMIT_BYTES:
            wires = " ".join(comb.symmetry.wire_names)
            contents = {"choi": matrix, "dims": comb.symmetry.chain.dimensions, "wires": wires}
            savemat(stream, contents, do_compression=True)
        else:
            raise TncombError("a .mat variable holds at most 2 GB: export to .npy instead")
