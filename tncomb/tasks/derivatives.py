"""The derivative of Kraus operators that a user gives as a function of a parameter."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from tncomb.support.channels import given_kraus
from tncomb.support.errors import TncombError, require_arguments
from tncomb.support.inputs import TOLERANCE, Matrix, as_ndarray, isometry_defect

Family = Callable[[Any], Matrix]
_STEPS = 0.117 * 0.5 ** np.arange(44)  # no round numbers, which a period might divide
_SMOOTH = 1e-3  # the share by which estimates of a derivative may differ
_FAR = 1.0


def value_at(family: Family, at: float, what: str) -> np.ndarray:
    """A function that is written in torch refuses a float."""
    require_arguments(family, 1, what)
    try:
        value = family(at)
    except (TypeError, AttributeError):
        if (torch := sys.modules.get("torch")) is None:
            raise
        value = family(torch.tensor(at, dtype=torch.float64))
    return as_ndarray(given_kraus(value, what, kets=True), what)


def _values(family: Family, at: float, centre: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """[step, k, out, in], with NaN where the function gives no channel."""
    values = np.full((len(steps), *centre.shape), np.nan, dtype=complex)
    for value, step in zip(values, steps.tolist(), strict=True):
        try:
            with warnings.catch_warnings(action="ignore"):
                kraus = value_at(family, at + step, "the channel")
        except (ValueError, ArithmeticError):  # outside its domain
            continue
        if kraus.shape != centre.shape:
            value[:] = 2
        elif isometry_defect(kraus.reshape(-1, kraus.shape[2])) <= TOLERANCE:
            value[:] = kraus
    return values


def _lengths(stacks: np.ndarray) -> np.ndarray:
    return np.linalg.norm(stacks.reshape(len(stacks), -1), axis=1)


def _extrapolated(quotients: np.ndarray, orders: range, noise: np.ndarray) -> tuple[Any, float]:
    """Richardson's rule on halving steps, where neighbours agree best; and its error."""
    for order in orders:
        quotients = quotients[1:] + np.diff(quotients, axis=0) / (2**order - 1)
    errors = _lengths(np.diff(quotients, axis=0))
    errors = np.nan_to_num(errors + noise[-len(errors) :], nan=np.inf)
    return quotients[errors.argmin()], float(errors.min())


def _require_continuous(changes: np.ndarray, at: float, rounding: float) -> None:
    sizes = _lengths(changes)
    if sizes[-1] > max(0.9 * sizes[-9], 100 * rounding):
        raise TncombError(
            f"the Kraus operators jump at {at:g}: give them in one order, and with phases that "
            "vary smoothly, or pass the operators and their derivative"
        )
    # A smooth change falls 256-fold in eight halvings, and a square root 16-fold.
    if sizes[-1] > max(sizes[-9] / 64, 100 * rounding):
        raise TncombError(
            f"the Fisher information diverges at {at:g}, where a Kraus operator grows like a root "
            "of the parameter: choose a point inside the parameter's range"
        )


def derivative_at(family: Family, at: float) -> np.ndarray:
    """By finite differences, which also show where there is no derivative."""
    centre = value_at(family, at, "the channel")
    steps = (at + _STEPS * max(1, abs(at))) - at
    values = np.array([_values(family, at, centre, sign * steps) for sign in (1, -1)])
    single = np.array_equal(values, values.astype(np.complex64), equal_nan=True)
    rounding, sides = float(np.finfo(np.float32 if single else float).eps), values - centre
    for changes in sides:
        _require_continuous(changes, at, rounding)
        # A step that is longer than one which changes much may span whole periods.
        changes[np.logical_or.accumulate(_lengths(changes)[::-1] > _FAR)[::-1]] = np.nan
    forward, backward = (changes / steps[:, None, None, None] for changes in sides)
    noise = rounding / steps
    right, left = (_extrapolated(own, range(1, 4), 5 * noise) for own in (forward, -backward))
    slope, error = _extrapolated((forward - backward) / 2, range(2, 6, 2), noise)
    if not np.isfinite(error):
        slope, error = min(right, left, key=lambda own: own[1])  # at the end of the range
    elif np.linalg.norm(right[0] - left[0]) > 100 * (right[1] + left[1]):
        raise TncombError(f"the Kraus operators have a kink at {at:g}, and so no derivative")
    if not error < _SMOOTH * np.linalg.norm(slope) + 1000 * rounding:
        raise TncombError(f"the channel is not smooth near {at:g}: pass its derivative")
    return slope if np.linalg.norm(slope) > 10 * error else 0 * slope
