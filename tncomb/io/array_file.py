"""A small array that the command line is given as a file."""

import io

import numpy as np

from tncomb.support.archive import reading
from tncomb.support.files import PathLike, read_bytes


def read_array(path: PathLike) -> np.ndarray:
    """From .npy, or from real numbers in rows of text, with commas or spaces between them."""
    content = read_bytes(path)
    with reading(path, "an array in .npy or in text"):
        if content.startswith(np.lib.format.MAGIC_PREFIX):
            return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
        rows = [line.replace(",", " ").split() for line in content.decode("utf-8-sig").splitlines()]
        table = np.array([row for row in rows if row], dtype=float)
        return table.ravel() if 1 in table.shape else table
