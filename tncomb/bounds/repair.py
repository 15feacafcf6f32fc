"""Turning any guess at the dual values into values that are feasible."""

import numpy as np

from tncomb.bounds.blocks import Blocks, least_eigenvalues
from tncomb.bounds.small import success_weights
from tncomb.recoupled.walk import Walk

_MARGIN = 4e-14  # room for rounding, so that exact arithmetic agrees


def _margins(block: Blocks, values: np.ndarray) -> np.ndarray:
    return _MARGIN * values[np.hstack([block.sources, block.targets])].max(axis=1, initial=1.0)


def _lift(blocks: list[Blocks], values: np.ndarray) -> None:
    lifts = np.zeros_like(values)
    for block in blocks:
        shortfall = _margins(block, values) - least_eigenvalues(block.slack(values))
        np.maximum.at(lifts, block.sources, shortfall[:, None])
    values += lifts


def _tighten(blocks: list[Blocks], values: np.ndarray, first: int, stop: int) -> None:
    """Lowers each value of one step as far as it goes. Sectors that share a block take turns."""
    priority = np.arange(1, stop - first + 1) * 0.6180339887 % 1 + 1
    while priority.any():
        room = np.where(priority > 0, np.inf, 0)
        for block in blocks:
            local = priority[block.sources - first]
            room[block.sources[local < local.max(axis=1, keepdims=True)] - first] = 0
        priority[(moving := room > 0)] = 0
        for block in blocks:
            chosen = block.select(moving[block.sources - first].any(axis=1))
            levels, vectors = np.linalg.eigh(chosen.slack(values))
            spare = (levels - _margins(chosen, values)[:, None]).clip(min=1e-18)
            allowed = 1 / (abs(vectors) ** 2 / spare[:, None]).sum(axis=2)
            np.minimum.at(room, chosen.sources - first, allowed)
        values[first:stop] -= room


def _settle_success(walk: Walk, values: np.ndarray) -> np.ndarray:
    """Scales the last values so that each complete end is worth just over 1, and others 0."""
    weights = success_weights(walk)
    values = values.clip(min=1e-30)
    return values * ((weights > 0).T @ ((1 + _MARGIN) / (weights @ values)))


def repair(
    walk: Walk, blocks: list[Blocks], guess: np.ndarray, probability: bool, tighten: bool = False
) -> np.ndarray:
    """One backward pass that lifts each block by its most negative eigenvalue.

    With `tighten`, no single value can be lowered any further, which a certificate should have.
    """
    # No feasible value is negative, and lifting a very negative one would lose all its digits.
    guess = np.nan_to_num(guess, nan=1.0).clip(0, 1e100)
    values, offsets = np.append(guess, 1.0), walk.sector_offsets
    if probability:
        values[offsets[-2] : -1] = _settle_success(walk, guess[offsets[-2] :])
        offsets = offsets[:-1]
    for first, stop in zip(offsets[-2::-1], offsets[:0:-1], strict=True):
        masks = [(block.sources[:, 0] >= first) & (block.sources[:, 0] < stop) for block in blocks]
        here = [block.select(mask) for block, mask in zip(blocks, masks, strict=True) if mask.any()]
        _lift(here, values)
        if tighten:
            _tighten(here, values, first, stop)
            _lift(here, values)
    return values[:-1]


def proved_bound(walk: Walk, values: np.ndarray) -> float:
    return min(1.0, float(abs(walk.start) ** 2 @ values[: len(walk.start)]))
