"""A proof of the fewest queries, as data."""

from dataclasses import dataclass
from fractions import Fraction

from tncomb.checking.certificate import Certificate
from tncomb.checking.lattice import Sector

Matrix = tuple[tuple[Fraction, ...], ...]


@dataclass(frozen=True, repr=False)
class Claim:
    """An exact comb has `queries` queries, and none has fewer. `check` decides whether that holds.

    `blocks[k]` maps (λ, μ) to the scaled Gram matrix of query k + 1. One query fewer is ruled
    out by `obstruction`, a number for each sector of the first steps, if the task is inversion,
    and by `certificate` otherwise. A side that was not found is None.
    """

    task: str
    d: int
    queries: int
    blocks: tuple[dict[Sector, Matrix], ...] | None
    obstruction: tuple[dict[Sector, Fraction], ...] | None = None
    certificate: Certificate | None = None
