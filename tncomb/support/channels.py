"""Channels that users hand in, as Kraus operators or as Choi matrices."""

import numpy as np

from tncomb.support import inputs
from tncomb.support.arrays import Array, Backend, to_numpy
from tncomb.support.errors import TncombError
from tncomb.support.foreign import foreign_choi
from tncomb.support.inputs import Matrix, as_array, largest_entry, require_within_tolerance


def choi_of_kraus(kraus: np.ndarray) -> np.ndarray:
    vectors = kraus.transpose(0, 2, 1).reshape(len(kraus), -1)
    return vectors.T @ vectors.conj()


def kraus_of_choi(choi: np.ndarray, d_in: int) -> np.ndarray:
    """The fewest Kraus operators [k, out, in], the heaviest first."""
    levels, vectors = np.linalg.eigh(choi if choi.imag.any() else choi.real)
    kept = np.flatnonzero(levels > inputs.DOUBLE_ROUNDING * len(choi))[::-1]
    columns = vectors[:, kept] * np.sqrt(levels[kept])
    return columns.T.reshape(len(kept), d_in, len(choi) // d_in).transpose(0, 2, 1)


def _require_positive(choi: np.ndarray, what: str) -> None:
    adjoint = choi.conj().swapaxes(-1, -2)
    skew, negative = largest_entry(choi - adjoint), -float(np.linalg.eigvalsh(choi).min())
    require_within_tolerance(skew, f"{what} is not Hermitian (a superoperator?): |J - J†|")
    require_within_tolerance(negative, f"{what} is not completely positive: a negative eigenvalue")


def given_kraus(channel: Matrix, what: str, kets: bool = False) -> Array:
    """Operators [k, out, in] from one matrix, a list of them, or another package's channel.

    They are a torch tensor only if a gradient can flow to them. With `kets`, a vector is a column.
    """
    if (foreign := foreign_choi(channel)) is not None:
        _require_positive(foreign[0], what)
        channel = kraus_of_choi(*foreign)
    stack = as_array(channel, what)
    stack = stack if inputs.needs_gradient(stack) else as_array(to_numpy(stack), what).copy()
    stack = stack[:, None] if kets and stack.ndim == 1 else stack
    if stack.ndim not in (2, 3) or 0 in stack.shape:
        shape = tuple(stack.shape)
        raise TncombError(f"{what} must be Kraus operators [k, out, in], not shape {shape}")
    return stack.reshape(-1, *stack.shape[-2:])


def given_noise(noise: Matrix, dimensions: set[int]) -> Array:
    """Operators [k, d, d] that can follow queries of these dimensions."""
    stack = given_kraus(noise, "the noise")
    if any(tuple(stack.shape[1:]) != (d, d) for d in {*dimensions, stack.shape[1]}):
        raise TncombError(
            f"the noise must be Kraus operators [k, d, d] on queries of dimension "
            f"{sorted(dimensions)}, not shape {tuple(stack.shape)}"
        )
    return stack


def as_noise(noise: Matrix, dimensions: set[int]) -> Array:
    return inputs.exact_kraus(given_noise(noise, dimensions), "the noise")


def as_choi(channel: Matrix, d_in: int, d_out: int) -> Array:
    """Choi matrices [..., (in, out), (in, out)] of maps that are positive and gain no trace."""
    what, foreign = "the Choi matrix", foreign_choi(channel, gates=True)
    choi = as_array(channel if foreign is None else foreign[0], what)
    if tuple(choi.shape[-2:]) != (d_in * d_out,) * 2 or 0 in choi.shape:
        raise TncombError(f"shapes {tuple(choi.shape)} and {(d_out, d_in)} do not match")
    values = to_numpy(choi).astype(complex)
    _require_positive(values, what)
    levels, vectors = np.linalg.eigh(values)
    exact = (vectors * levels.clip(min=0)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)
    blocks = exact.reshape(*exact.shape[:-2], d_in, d_out, d_in, d_out)
    gain = np.linalg.eigvalsh(np.einsum("...iojo->...ij", blocks))[..., -1:, None]
    require_within_tolerance(float(gain.max()) - 1, f"{what} gains trace: the gain")
    change = exact / gain.clip(min=1) - values
    if largest_entry(change) < 100 * inputs.DOUBLE_ROUNDING:
        return choi
    inputs.note_correction(what, largest_entry(change))
    backend = Backend(choi)
    return backend.convert(choi) + backend.convert(change)
