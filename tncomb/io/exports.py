"""Files for programs that know nothing of tncomb."""

from pathlib import Path

import numpy as np
from scipy.io import savemat

from tncomb.combs.choi import choi_matrix
from tncomb.combs.comb import Comb
from tncomb.combs.dense import kraus_teeth
from tncomb.support.archive import write_arrays
from tncomb.support.errors import TncombError
from tncomb.support.files import PathLike, atomic_write

_MATLAB_LIMIT_BYTES = 2**31


def export_teeth(comb: Comb, path: PathLike) -> None:
    """Writes `kraus_teeth(comb)` as the arrays tooth_0, tooth_1, ... of an .npz file."""
    write_arrays(path, {f"tooth_{k}": stack for k, stack in enumerate(kraus_teeth(comb))})


def export_choi(comb: Comb, path: PathLike) -> None:
    """Writes the Choi matrix: for MATLAB if `path` ends in .mat, otherwise as .npy."""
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
