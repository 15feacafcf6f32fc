"""Noise on the queries, as Kraus operators."""

import numpy as np

from tncomb.combs.choi import twirl
from tncomb.combs.symmetry import Symmetry
from tncomb.groups.rep import Rep
from tncomb.support.arrays import Array, Backend, detached, is_torch
from tncomb.support.channels import choi_of_kraus, kraus_of_choi
from tncomb.support.errors import TncombError, require_integer
from tncomb.support.memory import require_memory


def depolarising(d: int, strength: Array) -> Array:
    """The noise ρ -> (1 - strength) ρ + strength 1/d.

    Args:
        d: the dimension.
        strength: from 0 to 1. Gradients flow to a torch scalar.

    Returns:
        Kraus operators [d², d, d]; on torch if `strength` is.

    Example:
        >>> import tncomb
        >>> tncomb.depolarising(3, 0.1).shape
        (9, 3, 3)
    """
    d = require_integer("d", d, 1)
    if not 0 <= detached(strength) <= 1:
        raise TncombError(f"the strength must lie between 0 and 1, not {strength}")
    require_memory(48 * d**4, f"depolarising noise with d={d}")
    phases = np.exp(2j * np.pi * np.arange(d) / d)
    weyl = [np.roll(np.diag(phases**z), x, axis=0) for x in range(d) for z in range(d)]
    backend, strength = Backend(strength), strength if is_torch(strength) else float(strength)
    weights = strength / d**2 + (1 - strength) * backend.convert(np.eye(d * d)[0]).real
    return (weights**0.5)[:, None, None] * backend.convert(np.array(weyl))


def asymmetry(kraus: np.ndarray, unitary: np.ndarray) -> float:
    """How far the channel is from commuting with a unitary."""
    choi, rotation = choi_of_kraus(kraus), np.kron(unitary.conj(), unitary)
    return float(abs(choi @ rotation - rotation @ choi).max())


def twirled(kraus: np.ndarray, wire: Rep) -> np.ndarray:
    """The nearest channel that commutes with a representation."""
    choi = twirl(choi_of_kraus(kraus), Symmetry.covariant([wire], [wire]))
    return kraus_of_choi(choi, wire.dimension)
