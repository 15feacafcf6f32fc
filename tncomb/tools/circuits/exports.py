"""Files for programs that know nothing of tncomb."""

from pathlib import Path

import numpy as np
from scipy.io import savemat

from tncomb.combs.choi import choi_matrix
from tncomb.combs.comb import Comb
from tncomb.combs.dense import kraus_teeth
from tncomb.combs.holder import comb_or_process
from tncomb.combs.process import Process
from tncomb.solving.ancillas.compact import CombLike, CompactCircuit, compact as compacted
from tncomb.solving.ancillas.queries import comb_and_task
from tncomb.solving.results.result import Result
from tncomb.support.archive import write_arrays
from tncomb.support.calls import checked
from tncomb.support.errors import TncombError
from tncomb.support.files import PathLike, atomic_write, require_writable, write_text
from tncomb.tasks.task import AnyTask
from tncomb.tools.circuits.gates import GateCircuit, to_gates

_MATLAB_LIMIT_BYTES = 2**31


def write_teeth(path: PathLike, teeth: list[np.ndarray], result: Result | None) -> None:
    arrays = {f"tooth_{k}": stack for k, stack in enumerate(teeth)}
    if result is not None:
        read_out = {"measurement": result.measurement, "observables": result.observables}
        arrays |= {name: array for name, array in read_out.items() if array is not None}
    write_arrays(path, arrays)


@checked
def export_teeth(
    comb: CombLike, path: PathLike, task: AnyTask | None = None, *, compact: bool = False
) -> None:
    """Writes the teeth as the Kraus stacks tooth_0, tooth_1, ... of an .npz file.

    The result of an estimation adds its `observables`, and for one parameter its `measurement`.

    Args:
        comb: a `Result` or a comb, whose teeth are those of `kraus_teeth`, or a compact circuit.
        path: where to write.
        task: as for `tncomb.compact`.
        compact: cut the memory to what the task's queries reach. Each tooth is still a channel,
            but the circuit then equals the comb only on those queries.

    Example:
        >>> import numpy as np, tncomb
        >>> tncomb.export_teeth(tncomb.load_exact("inversion-d2-compact"), "t.npz", compact=True)
        >>> np.load("t.npz")["tooth_0"].shape
        (1, 8, 2)
    """
    if compact or isinstance(comb, CompactCircuit):
        stacks = compacted(comb, task).teeth
    else:
        stacks = kraus_teeth(comb_and_task(comb, task)[0])
    write_teeth(path, stacks, comb if isinstance(comb, Result) else None)


@checked
def export_qasm(
    comb: CombLike | GateCircuit, path: PathLike, task: AnyTask | None = None
) -> GateCircuit:
    """Writes a comb on qubits as OpenQASM 2, with the queries as opaque gates.

    Args:
        comb: what `to_gates` takes, or what it gave.
        path: where to write.
        task: as for `compact`.

    Returns:
        The `GateCircuit`, with its `qubits`, `cnots` and `depth`.

    Example:
        >>> import tncomb
        >>> result = tncomb.solve("conjugation", d=2, n=1, compact=True)
        >>> tncomb.export_qasm(result, "conjugation.qasm").qubits
        1
    """
    require_writable(path)
    if isinstance(comb, GateCircuit) and task is not None:
        raise TncombError("these gates are compiled already: pass the task to `to_gates` instead")
    gates = comb if isinstance(comb, GateCircuit) else to_gates(comb, task)
    write_text(path, gates.qasm())
    return gates


@checked
def export_choi(comb: Result | Comb | Process, path: PathLike) -> None:
    """Writes the Choi matrix of a comb, or a process matrix, on the wires P I1 O1 ... F.

    Args:
        comb: any small comb or process, or its `Result`. If that announces success, the matrix
            is the sum of both branches; `result.process.success` is the first alone.
        path: where to write: for MATLAB if it ends in .mat, and otherwise as .npy.

    Example:
        >>> import numpy as np, tncomb
        >>> tncomb.export_choi(tncomb.solve("inversion", d=2, n=1), "choi.npy")
        >>> np.load("choi.npy").shape
        (16, 16)
    """
    matrix = choi_matrix(comb := comb_or_process(comb).detached())
    with atomic_write(path) as stream:
        if Path(path).suffix.lower() != ".mat":
            np.save(stream, matrix)
        elif matrix.nbytes < _MATLAB_LIMIT_BYTES:
            wires = " ".join(comb.symmetry.wire_names)
            # MATLAB rounds a matrix that is divided by a number of an integer type.
            dimensions = np.array(comb.symmetry.chain.dimensions, dtype=float)
            contents = {"choi": matrix, "dims": dimensions, "wires": wires}
            savemat(stream, contents, do_compression=True)
        else:
            raise TncombError("a .mat variable holds at most 2 GB: export to .npy instead")
