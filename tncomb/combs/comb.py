"""The symmetric comb of Theorems 3 and 4."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tncomb.combs.symmetry import Symmetry
from tncomb.combs.tooth import RayTooth, Tooth, default_isometry, least_kraus
from tncomb.schur.chain import Move, Sector
from tncomb.support.arrays import Array, Backend, runs, to_numpy
from tncomb.support.errors import TncombError, require_integer
from tncomb.support.memory import require_memory


@dataclass(frozen=True, eq=False, repr=False)
class Comb:
    """Each tooth absorbs a wire by a CG transform, applies an isometry, and emits the next wire.

    It is a valid comb on every input: sectors that a tooth does not store follow a fixed rule.
    If `heralded`, the last memory is a flag, and its state 0 announces success.
    """

    symmetry: Symmetry
    teeth: Sequence[Tooth | RayTooth]
    heralded: bool = False

    def __post_init__(self) -> None:
        if len(self.teeth) != self.n + 1:
            raise TncombError(f"{self.n} queries need {self.n + 1} teeth, not {len(self.teeth)}")
        for index, tooth in enumerate(self.teeth):
            if isinstance(tooth, Tooth) and tooth.isometries:
                strays = tooth.isometries.keys() - self.symmetry.chain.sectors(2 * index + 1)
                if strays:
                    raise TncombError(f"tooth {index} has no sector {strays.pop()}")
            if isinstance(tooth, RayTooth):
                taken, given = tooth.sources.shape[1], self.largest_memory(index - 1)
                if taken != given:
                    raise TncombError(f"tooth {index} takes memory {taken}, but is given {given}")

    @classmethod
    def random(
        cls, symmetry: Symmetry, *, memory: int = 1, real: bool = False, seed: int = 0
    ) -> "Comb":
        """Haar-random isometries in every sector."""
        rng = np.random.default_rng(seed)
        isometries: list[dict[Sector, Array]] = [{} for _ in range(symmetry.n + 1)]
        for tooth, sector, shape in isometry_shapes(symmetry, memory):
            noise = rng.normal(size=(shape[0] * shape[1], shape[2], 2))
            q, r = np.linalg.qr(noise[..., 0] if real else noise @ [1, 1j])
            isometries[tooth][sector] = (q * (r.diagonal() / abs(r.diagonal()))).reshape(shape)
        return cls(symmetry, [Tooth(blocks, memory) for blocks in isometries])

    def __repr__(self) -> str:
        stored = sum(len(tooth.sectors) for tooth in self.teeth)
        return (
            f"Comb({self.symmetry.group_name}, n={self.n}, memory {self.memory}, "
            f"{stored} stored sectors{', heralded' * self.heralded})"
        )

    @property
    def n(self) -> int:
        return self.symmetry.n

    @property
    def memory(self) -> int:
        """The largest memory that passes from one tooth to the next."""
        return max((self.largest_memory(tooth) for tooth in range(self.n)), default=1)

    @property
    def arrays(self) -> list[Array]:
        return [array for tooth in self.teeth for array in tooth.arrays]

    def largest_memory(self, tooth: int) -> int:
        memory = self.teeth[tooth].memory if tooth >= 0 else 1
        return memory if isinstance(memory, int) else max(memory.values())

    def memory_after(self, tooth: int, sector: Sector) -> int:
        memory = self.teeth[tooth].memory if tooth >= 0 else 1
        return memory if isinstance(memory, int) else memory.get(sector, 0)

    def columns(self, tooth: int, sector: Sector) -> dict[Move, slice]:
        """Where each incoming edge's memory lies among an isometry's columns."""
        moves = self.symmetry.chain.arriving(2 * tooth, sector)
        return _layout(moves, [self.memory_after(tooth - 1, move.source) for move in moves])

    def rows(self, tooth: int, sector: Sector) -> dict[Move, slice]:
        """Where each outgoing edge's memory lies among an isometry's rows."""
        moves = self.symmetry.chain.leaving(2 * tooth + 1, sector)
        return _layout(moves, [self.memory_after(tooth, move.target) for move in moves])

    def sectors(self, tooth: int) -> list[Sector]:
        """The sectors that some input can reach."""
        return [s for s in self.symmetry.chain.sectors(2 * tooth + 1) if self.columns(tooth, s)]

    def isometry(self, tooth: int, sector: Sector) -> Array:
        """A sector's isometry, as a Kraus stack [k, row, column]."""
        shape = extent(self.rows(tooth, sector)), extent(self.columns(tooth, sector))
        if 0 in shape:
            raise TncombError(f"tooth {tooth} has no memory for sector {sector}")
        stored = self.teeth[tooth].stored(sector)
        if stored is None:
            return default_isometry(*shape)
        if tuple(stored.shape[1:]) != shape:
            raise TncombError(f"tooth {tooth}, sector {sector}: the isometry must be k × {shape}")
        return stored

    def backend(self, *others: Array) -> Backend:
        return Backend(*self.arrays, *others)

    def detached(self) -> "Comb":
        """A copy on numpy, in double precision, free of any autograd graph."""
        teeth = [
            Tooth({s: to_numpy(v).copy() for s, v in tooth.isometries.items()}, tooth.memory)
            if isinstance(tooth, Tooth)
            else tooth
            for tooth in self.teeth
        ]
        return Comb(self.symmetry, teeth, self.heralded)


def _layout(moves: list[Move], sizes: list[int]) -> dict[Move, slice]:
    return {move: run for move, run, size in zip(moves, runs(sizes), sizes, strict=True) if size}


def extent(layout: dict[Move, slice]) -> int:
    return max((int(run.stop) for run in layout.values()), default=0)


def isometry_shapes(
    symmetry: Symmetry, memory: int, kraus: int = 1
) -> Iterator[tuple[int, Sector, tuple[int, int, int]]]:
    """(tooth, sector, shape) for a comb that stores every sector."""
    memory, chain, entries = require_integer("memory", memory, 1), symmetry.chain, 0
    for tooth in range(symmetry.n + 1):
        level = 2 * tooth + 1
        count = np.prod([float(len(chain.labels(level, leg))) for leg in set(chain.legs)])
        entries += count * (64 + kraus * (4 * memory) ** 2)
        require_memory(16 * entries, f"storing every sector up to tooth {tooth}")
    for tooth in range(symmetry.n + 1):
        for sector in chain.sectors(2 * tooth + 1):
            rows = memory * len(chain.leaving(2 * tooth + 1, sector))
            columns = (memory if tooth else 1) * len(chain.arriving(2 * tooth, sector))
            yield tooth, sector, (max(kraus, least_kraus(rows, columns)), rows, columns)
