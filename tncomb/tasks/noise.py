"""Noise on the queries, as Kraus operators."""

import numpy as np
from numpy.typing import ArrayLike

from tncomb.support.arrays import as_number_array
from tncomb.support.errors import TncombError, require_integer


def depolarising(d: int, strength: float) -> np.ndarray:
    """Kraus operators of rho -> (1 - strength) rho + strength 1/d."""
    d = require_integer("d", d, 1)
    if not 0 <= strength <= 1:
        raise TncombError(f"the strength must lie between 0 and 1, not {strength}")
    phases = np.exp(2j * np.pi * np.arange(d) / d)
    weyl = [np.roll(np.diag(phases**z), x, axis=0) for x in range(d) for z in range(d)]
    weights = strength / d**2 + (1 - strength) * (np.arange(d * d) == 0)
    return np.sqrt(weights)[:, None, None] * np.array(weyl)


def require_channel(kraus: ArrayLike, dimensions: set[int]) -> np.ndarray:
    stack = as_number_array(kraus, "the noise").copy()
    if stack.ndim != 3 or not len(stack) or any(stack.shape[1:] != (d, d) for d in dimensions):
        raise TncombError(
            f"the noise must be Kraus operators [k, d, d] on queries of dimension "
            f"{sorted(dimensions)}, not shape {stack.shape}"
        )
    error = abs(np.einsum("kji,kjl->il", stack.conj(), stack) - np.eye(stack.shape[2])).max()
    if error > 1e-9:
        raise TncombError(f"the noise does not preserve the trace: |Σ K†K - 1| reaches {error:.1e}")
    stack.setflags(write=False)
    return stack


def commutes_with(kraus: np.ndarray, unitary: np.ndarray) -> bool:
    channel = np.einsum("kab,kcd->acbd", kraus, kraus.conj()).reshape(len(unitary) ** 2, -1)
    rotation = np.kron(unitary, unitary.conj())
    return bool(np.allclose(channel @ rotation, rotation @ channel, rtol=0, atol=1e-12))
