"""Probability carried through consecutive steps, as one differentiable torch operation.

A step is a handful of small kernels, so recording each for autograd costs more than running it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable


def squared(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square() if values.is_complex() else values * values


def take(values: Tensor, index: Tensor) -> Tensor:
    return values.gather(-1, index.expand(*values.shape[:-1], -1))


def add_up(values: Tensor, index: Tensor, size: int, initial: float = 0.0) -> Tensor:
    total = values.new_full((*values.shape[:-1], size), initial)
    return total.scatter_add_(-1, index.expand_as(values), values)


def over_memory(values: Tensor) -> Tensor:
    """Sums [..., memory, slot] over the memory, whose axis is kept."""
    return values if values.shape[-2] == 1 else values.sum(-2, keepdim=True)


class Link(NamedTuple):
    """One step: each entry's source sector and row, each row's sector, and how many those are."""

    sources: Tensor
    rows: Tensor
    arrivals: Tensor
    sectors: int


class Trace(NamedTuple):
    masses: list[Tensor]
    sent: list[Tensor]
    arrived: list[Tensor]


def _by_step(entries: Tensor, links: Sequence[Link]) -> tuple[Tensor, ...]:
    return entries.split([link.rows.shape[0] for link in links], dim=-1)


def trace(mass: Tensor, transfers: Tensor, links: Sequence[Link], floor: float) -> Trace:
    """`transfers` holds each recoupling entry times its component of the source's unit ray."""
    seen = Trace([mass], [], [])
    for transfer, link in zip(_by_step(transfers, links), links, strict=True):
        seen.sent.append(sent := take(mass.sqrt(), link.sources))
        seen.arrived.append(arrived := add_up(sent * transfer, link.rows, link.arrivals.shape[0]))
        mass = add_up(over_memory(squared(arrived)), link.arrivals, link.sectors, floor)
        seen.masses.append(mass)
    return seen


class Transport(torch.autograd.Function):
    """The last mass of `trace`."""

    @staticmethod
    def forward(
        ctx: Any, mass: Tensor, transfers: Tensor, links: Sequence[Link], floor: float
    ) -> Tensor:
        masses, sent, arrived = trace(mass, transfers, links, floor)
        ctx.links = links
        ctx.save_for_backward(transfers, *masses[:-1], *sent, *arrived)
        return masses[-1]

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, worth: Tensor) -> tuple[Tensor, Tensor, None, None]:
        """`worth` is the derivative by each sector's mass."""
        transfers, *saved = ctx.saved_tensors
        count, pulls = len(ctx.links), []
        for k, transfer in reversed(list(enumerate(_by_step(transfers, ctx.links)))):
            link, (mass, sent, arrived) = ctx.links[k], saved[k::count]
            pull = take(take(worth, link.arrivals) * arrived, link.rows).mul_(sent)
            gain = (pull * transfer.conj()).real if pull.is_complex() else pull * transfer
            worth = add_up(over_memory(gain), link.sources, mass.shape[-1]).div_(mass)
            pulls.append(pull)
        return worth, torch.cat(pulls[::-1], dim=-1).mul_(2), None, None
