"""A task's walk: from closed forms where there are any, otherwise by contracting CG tensors."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from tncomb.combs.symmetry import Symmetry
from tncomb.combs.tooth import flat_labels
from tncomb.explicit.contraction import Coupler
from tncomb.groups.group import without_noise
from tncomb.recoupled.walk import Step, Walk
from tncomb.recoupled.young import estimate_sectors, young_walk
from tncomb.schur.chain import Move, Sector
from tncomb.support.arrays import Backend
from tncomb.support.errors import TncombError
from tncomb.support.memory import require_memory
from tncomb.tasks.task import Task

_NEGLIGIBLE = 1e-13


class _RepeatedInvariantError(Exception):
    """A sector holds more than one state, so its isometry meets more than one vector."""


def _sparse(rows: list[int], columns: list[int], values: list[complex], *shape: int) -> csr_array:
    return csr_array((without_noise(np.array(values)), (rows, columns)), shape=shape)


class _Contractor:
    """With the identity in every slot, each sector's state is its one invariant tensor."""

    def __init__(self, symmetry: Symmetry) -> None:
        self.chain, self.wire, self.n = symmetry.chain, symmetry.wires[0], symmetry.n
        self.coupler = Coupler(self.chain, Backend())

    def _invariant(self, sector: Sector) -> np.ndarray | None:
        edges = [edge for edge in self.wire.edges(sector[1]) if edge.target == sector[0]]
        if len(edges) > 1:
            raise _RepeatedInvariantError
        if not edges:
            return None
        shape = (*self.chain.register_shape(sector), self.wire.dimension)
        require_memory(64 * self.wire.dimension * np.prod(shape, dtype=float), "recoupling")
        return self.wire.cg(edges[0]).toarray().reshape(shape) / np.sqrt(shape[0])

    def _arrivals(self, tooth: int, sector: Sector, block: np.ndarray) -> dict[Move, complex]:
        amplitudes = {}
        for move, part in self.coupler.absorb(2 * tooth, sector, block, skip_empty=True):
            invariant = self._invariant(move.target)
            if invariant is not None and abs(value := np.vdot(invariant, part)) > _NEGLIGIBLE:
                amplitudes[move] = value
        return amplitudes

    def _slots(
        self, tooth: int, sectors: list[Sector], emitting: bool
    ) -> tuple[list[Move], np.ndarray]:
        moves = self.chain.leaving if emitting else self.chain.arriving
        lists = [moves(2 * tooth + emitting, sector) for sector in sectors]
        owners = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
        return [move for each in lists for move in each], owners

    def _emitted(self, tooth: int, move: Move) -> np.ndarray:
        return next(self.coupler.emit(2 * tooth + 1, [(move, self._invariant(move.source))]))

    def _scores(self, departures: list[Move]) -> csr_array:
        slots = [slot for slot, move in enumerate(departures) if move.target[0] == move.target[1]]
        ends = sorted({departures[slot].target for slot in slots}, reverse=True)
        blocks = [self._emitted(self.n, departures[slot]) for slot in slots]
        values = [np.einsum("xggx->", b) / np.sqrt(b.shape[0] * b.shape[1]) for b in blocks]
        rows = [ends.index(departures[slot].target) for slot in slots]
        return _sparse(rows, slots, values, len(ends), len(departures))

    def walk(self) -> Walk:
        size = self.wire.dimension
        entangled = np.eye(size).reshape(size, 1, 1, size) / np.sqrt(size)
        first = self._arrivals(0, self.chain.origin, entangled)
        sectors = _in_walk_order(first)
        arrivals, in_sector = self._slots(0, sectors, emitting=False)
        start, steps = without_noise(np.array([first[move] for move in arrivals])), []
        for tooth in range(self.n):
            departures, out_sector = self._slots(tooth, sectors, emitting=True)
            entries = [
                (arrival, slot, value)
                for slot, move in enumerate(departures)
                for arrival, value in self._arrivals(
                    tooth + 1, move.target, self._emitted(tooth, move)
                ).items()
            ]
            reached, slots, values = map(list, zip(*entries, strict=True))
            following = _in_walk_order(reached)
            arrivals, next_in_sector = self._slots(tooth + 1, following, emitting=False)
            row = {move: index for index, move in enumerate(arrivals)}
            matrix = _sparse([row[m] for m in reached], slots, values, len(row), len(departures))
            steps.append(Step(flat_labels(sectors), in_sector, out_sector, matrix))
            sectors, in_sector = following, next_in_sector
        departures, out_sector = self._slots(self.n, sectors, emitting=True)
        last = Step(flat_labels(sectors), in_sector, out_sector, self._scores(departures))
        return Walk(start, (*steps, last))


def _in_walk_order(arrivals: Iterable[Move]) -> list[Sector]:
    return sorted({move.target for move in arrivals}, key=lambda s: s[::-1], reverse=True)


@lru_cache(maxsize=8)
def contracted_walk(symmetry: Symmetry) -> Walk | None:
    try:
        return _Contractor(symmetry).walk()
    except _RepeatedInvariantError:
        return None


@lru_cache(maxsize=2)
def _young_walk(d: int, n: int, sign: int, polynomial: bool) -> Walk:
    require_young_memory(d, n)
    return young_walk(d, n, sign, polynomial)


def forget_walks() -> None:
    contracted_walk.cache_clear()
    _young_walk.cache_clear()


def require_young_memory(d: int, n: int) -> None:
    size = estimate_sectors(d, n) * (400 + 40 * d)
    require_memory(size, f"the recoupled network for d={d}, n={n}")


def find_walk(task: Task) -> Walk | None:
    """The task's walk, or None if its queries do not recouple to one vector per sector."""
    if task.noise is not None or not task.is_uniform:
        return None
    if (form := task.young_form) is None:
        return contracted_walk(task.symmetry) if task.fixes_identity else None
    d, sign, polynomial = form
    return _young_walk(d, task.n, sign, polynomial)


def require_walk(task: Task, purpose: str) -> Walk:
    if (walk := find_walk(task)) is None:
        raise TncombError(
            f"{purpose} needs the recoupled network, which {task} does not have: that takes "
            "noiseless queries, a reversing or preserving target with f(1) = 1, and a wire that "
            "fuses without multiplicity"
        )
    return walk
