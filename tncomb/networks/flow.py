"""The recoupled network on torch, for combs given by what each isometry does to one vector."""

from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from tncomb.networks.walk import Step, Walk


def squared(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square() if values.is_complex() else values * values


def take(values: Tensor, index: Tensor) -> Tensor:
    return values.gather(-1, index.expand(*values.shape[:-1], -1))


def add_up(values: Tensor, index: Tensor, size: int) -> Tensor:
    total = values.new_zeros(*values.shape[:-1], size)
    return total.scatter_add_(-1, index.expand(values.shape), values)


def _weight(amplitudes: Tensor) -> Tensor:
    """Squared amplitudes [..., memory, slot], summed over the memory, whose axis is kept."""
    squares = squared(amplitudes)
    return squares if squares.shape[-2] == 1 else squares.sum(-2, keepdim=True)


class StepTensors:
    """One step of a walk, on a device."""

    def __init__(self, step: Step, device: torch.device, dtype: torch.dtype) -> None:
        index = partial(torch.tensor, dtype=torch.int64, device=device)
        entries = step.recoupling.tocoo()
        self.sectors = len(step)
        self.height, self.slots = entries.shape
        self.in_sector, self.out_sector = index(step.in_sector), index(step.out_sector)
        self.rows, self.columns = index(entries.row), index(entries.col)
        field = dtype if np.iscomplexobj(entries.data) else dtype.to_real()
        self.values = torch.tensor(entries.data, dtype=field, device=device)

    def recouple(self, outgoing: Tensor) -> Tensor:
        return add_up(take(outgoing, self.columns) * self.values, self.rows, self.height)


class Flow:
    """Probability flowing through the walk.

    With equal queries each isometry meets one vector, and only its image matters: the sector's
    *ray*. Rays have shape [..., memory, slot], run over all teeth but the last, and need not be
    normalised. The best last tooth is known, so it has no parameters.
    """

    def __init__(
        self, walk: Walk, device: torch.device, dtype: torch.dtype, recompute: bool = False
    ) -> None:
        self.steps = [StepTensors(step, device, dtype) for step in walk.steps]
        self.recompute = recompute
        real = partial(torch.tensor, dtype=dtype.to_real(), device=device)
        self.start = real(abs(walk.start) ** 2)
        # Keeps the square root differentiable in an empty sector.
        self.floor = torch.finfo(dtype).eps ** 3
        last = walk.steps[-1]
        scores = last.recoupling.tocoo()
        by_sector = np.argsort(last.out_sector[scores.col])
        reach = np.bincount(scores.row, abs(scores.data) ** 2)
        self.ends = len(reach)
        self.end = torch.tensor(scores.row[by_sector], dtype=torch.int64, device=device)
        self.profile = real((abs(scores.data) / np.sqrt(reach[scores.row]))[by_sector])
        self.shortfall = real(np.where(reach > 1 - 1e-13, 0.0, 1 - reach))

    def split(self, rays: Tensor) -> tuple[Tensor, ...]:
        slots = [step.slots for step in self.steps[:-1]]
        return rays.split(slots, dim=-1) if slots else ()

    def _send(self, k: int, mass: Tensor, rays: Tensor) -> Tensor:
        step = self.steps[k]
        norms = add_up(_weight(rays), step.out_sector, step.sectors)
        return rays * take(((mass + self.floor) / norms).sqrt(), step.out_sector)

    def _advance(self, k: int, mass: Tensor, rays: Tensor) -> Tensor:
        arriving = self.steps[k].recouple(self._send(k, mass, rays))
        after = self.steps[k + 1]
        return add_up(_weight(arriving), after.in_sector, after.sectors)

    def infidelity(self, rays: Tensor) -> Tensor:
        """1 - F as a sum of squares, so that it keeps its digits near F = 1."""
        mass = self.start.expand(*rays.shape[:-2], 1, -1)
        for k, part in enumerate(self.split(rays)):
            if self.recompute:
                mass = checkpoint(self._advance, k, mass, part, use_reentrant=False)
            else:
                mass = self._advance(k, mass, part)
        amplitude = (mass[..., 0, :] + self.floor).sqrt()
        aligned = add_up(amplitude * self.profile, self.end, self.ends)
        astray = amplitude - self.profile * take(aligned, self.end)
        return astray.square().sum(-1) + (aligned.square() * self.shortfall).sum(-1)

    @torch.no_grad()
    def rescaled(self, rays: Tensor, least: float) -> Tensor:
        """The same comb, with each ray as long as its amplitude: that evens out the curvature."""
        mass, parts = self.start, [rays[..., :0]]
        for k, part in enumerate(self.split(rays)):
            parts.append(self._send(k, mass + least / self.steps[k].sectors, part))
            mass = self._advance(k, mass, part)
        return torch.cat(parts, dim=-1)
