"""The walk that remains when CG tensors are contracted with equal queries."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Step:
    """One tooth and the query after it.

    A *slot* is one Bratteli edge of one sector, in the comb's order. `in_sector` and
    `out_sector` give each slot's sector. `recoupling` maps outgoing slots to the next step's
    incoming slots; in the last step, to the amplitudes whose squares sum to the fidelity.
    """

    sectors: np.ndarray
    in_sector: np.ndarray
    out_sector: np.ndarray
    recoupling: csr_array

    def __post_init__(self) -> None:
        for shared in (self.sectors, self.in_sector, self.out_sector, self.recoupling.data):
            shared.setflags(write=False)

    def __len__(self) -> int:
        return len(self.sectors)


@dataclass(frozen=True, eq=False)
class Walk:
    """`start` holds the amplitude of each of the first step's sectors."""

    start: np.ndarray
    steps: tuple[Step, ...]

    @property
    def sector_count(self) -> int:
        return sum(map(len, self.steps))

    @property
    def slot_count(self) -> int:
        return sum(len(step.out_sector) for step in self.steps)

    @property
    def is_complex(self) -> bool:
        return any(np.iscomplexobj(step.recoupling.data) for step in self.steps)

    @property
    def sector_offsets(self) -> np.ndarray:
        return np.cumsum([0, *map(len, self.steps)])

    @property
    def slot_offsets(self) -> np.ndarray:
        return np.cumsum([0, *(len(step.out_sector) for step in self.steps)])


def sector_masses(amplitudes: np.ndarray, sector: np.ndarray) -> np.ndarray:
    """The probability in each sector, from amplitudes [slot, memory]."""
    return np.bincount(sector, (abs(amplitudes) ** 2).sum(axis=1))
