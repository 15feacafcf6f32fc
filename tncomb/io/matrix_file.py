"""Choi matrices that other programs wrote. The content decides the format, not the extension."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError
from scipy.sparse import coo_array, issparse, load_npz

from tncomb.combs.symmetry import Symmetry
from tncomb.io.text_matrix import parse_matrix
from tncomb.support.archive import reading, unpack_arrays
from tncomb.support.arrays import as_number_array
from tncomb.support.errors import TncombError
from tncomb.support.files import PathLike, read_bytes


def _matlab_variables(content: bytes) -> dict[str, Any]:
    try:
        variables = loadmat(io.BytesIO(content))
    except MatReadError as error:
        raise ValueError(error) from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _is_matlab_4(content: bytes) -> bool:
    """That format has no signature: it starts with five small integers and a name."""
    fields = np.frombuffer(content[:20].ljust(20, b"\xff"), "<u4")
    return bool(fields[0] < 53 and fields[3] < 2 and 0 < fields[4] < 256)


def _variables(content: bytes, path: PathLike, size: int) -> dict[str, Any]:
    if content.startswith(b"\x93NUMPY"):
        return {"array": np.load(io.BytesIO(content), allow_pickle=False)}
    if content.startswith(b"PK\x03\x04"):
        if b"[Content_Types].xml" in content or b"opendocument" in content[:100]:
            raise TncombError("it is a spreadsheet workbook: save the sheet as CSV")
        arrays = unpack_arrays(content, path)
        is_sparse = {"format", "shape", "data"} <= arrays.keys()
        return {"array": load_npz(io.BytesIO(content))} if is_sparse else arrays
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise TncombError("it is an HDF5 file, as MATLAB's -v7.3 is: save it with -v7")
    if content[124:128] in (b"\0\1IM", b"\1\0MI") or _is_matlab_4(content):
        return _matlab_variables(content)
    return {"array": parse_matrix(content, size)}


def _choose(variables: dict[str, Any], size: int, wanted: str | None) -> np.ndarray:
    listing = ", ".join(f"{name} {np.shape(value)}" for name, value in variables.items())
    if wanted is not None and wanted not in variables:
        raise TncombError(f"it has no variable {wanted!r}, only: {listing}")
    fitting = [
        name
        for name, value in variables.items()
        if wanted in (None, name) and value.shape == (size, size) and value.dtype.kind in "biufc"
    ]
    if not fitting:
        raise TncombError(f"a {size}×{size} matrix of numbers is needed, and it holds: {listing}")
    if len(fitting) > 1:
        raise TncombError(f"it is ambiguous: choose a variable among {', '.join(fitting)}")
    matrix = variables[fitting[0]]
    # Indices from a damaged file must be checked before they are used.
    if issparse(matrix) and hasattr(matrix, "check_format"):
        matrix.check_format()
    return as_number_array(coo_array(matrix).toarray() if issparse(matrix) else matrix, "it")


def _wire_positions(order: str | Sequence[str], symmetry: Symmetry) -> list[int]:
    given = re.findall(r"[^\W\d_]\d*|[^\s,]", order) if isinstance(order, str) else order
    names = [name.upper() for name in given]
    if sorted(names) != sorted(symmetry.wire_names):
        raise TncombError(
            f"the wire order must name each of {' '.join(symmetry.wire_names)} once, not {order!r}"
        )
    return [names.index(name) for name in symmetry.wire_names]


def read_choi(
    path: PathLike,
    symmetry: Symmetry,
    *,
    wire_order: str | Sequence[str] | None = None,
    variable: str | None = None,
) -> np.ndarray:
    """Reads .npy, .npz, MATLAB .mat or delimited text, and puts the wires in time order.

    `wire_order` names the file's wires from slowest to fastest, such as "P I1 I2 O1 O2 F".
    `variable` picks one of several matrices of the right size.
    """
    positions = _wire_positions(wire_order or symmetry.wire_names, symmetry)
    size, content = symmetry.chain.require_dense("a dense Choi matrix", 5), read_bytes(path)
    with reading(path, "a matrix file"):
        try:
            matrix = _choose(_variables(content, path, size), size, variable)
        except TncombError as error:
            raise type(error)(f"cannot use {path}: {error}") from None
    stored_sizes = np.array(symmetry.chain.dimensions)[np.argsort(positions)]
    index = np.arange(size).reshape(stored_sizes).transpose(positions).ravel()
    return matrix[np.ix_(index, index)]
