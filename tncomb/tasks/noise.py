"""Noise on the queries, as Kraus operators."""

from collections.abc import Collection

import numpy as np
from scipy.linalg import polar

from tncomb.combs.choi import twirl
from tncomb.combs.symmetry import Symmetry
from tncomb.groups.rep import Rep
from tncomb.support.arrays import Array, Backend, is_torch
from tncomb.support.calls import checked
from tncomb.support.channels import choi_of_kraus, kraus_of_choi
from tncomb.support.errors import require_integer
from tncomb.support.inputs import (
    largest_entry,
    nearest_kraus,
    note_correction,
    precision_of,
    require_between,
)
from tncomb.support.memory import require_memory

COMMUTES = 1e-12
"""An `asymmetry` that counts as none."""


@checked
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
    value = require_between("the strength", strength, 0, 1)
    require_memory(48 * d**4, f"depolarising noise with d={d}")
    phases = np.exp(2j * np.pi * np.arange(d) / d)
    weyl = [np.roll(np.diag(phases**z), x, axis=0) for x in range(d) for z in range(d)]
    backend = Backend(strength)
    strength = strength.real.reshape(()).clamp(0, 1) if is_torch(strength) else value
    weights = strength / d**2 + (1 - strength) * backend.convert(np.eye(d * d)[0]).real
    return (weights**0.5)[:, None, None] * backend.convert(np.array(weyl))


def asymmetry(kraus: np.ndarray, unitary: np.ndarray) -> float:
    """How far the channel is from commuting with a unitary."""
    choi, rotation = choi_of_kraus(kraus), np.kron(unitary.conj(), unitary)
    return float(abs(choi @ rotation - rotation @ choi).max())


def _distance(kraus: np.ndarray, given: np.ndarray) -> float:
    """The largest difference in an entry, for the nearest of a channel's Kraus forms."""
    given = np.pad(given, ((0, max(0, len(kraus) - len(given))), (0, 0), (0, 0)))
    mixing = polar(np.tensordot(given, kraus.conj(), ((1, 2), (1, 2))))[0]
    return largest_entry(np.tensordot(mixing, kraus, 1) - given)


def exact_noise(given: np.ndarray, slots: Collection[Rep]) -> np.ndarray:
    """Noise that preserves the trace. If only rounding broke its symmetry, it gets that back."""
    exact = nearest_kraus(given, "the noise")
    precision = precision_of(given.reshape(-1, given.shape[2]))
    if precision and len(slots) == 1:
        choi = choi_of_kraus(exact)
        twirled = twirl(choi, Symmetry.covariant([*slots], [*slots]))
        symmetric = kraus_of_choi(twirled, given.shape[2])
        if (
            largest_entry(twirled - choi) > COMMUTES / 4
            and _distance(symmetric, given) <= precision
        ):
            exact = symmetric
    note_correction("the noise", _distance(exact, given))
    return exact
