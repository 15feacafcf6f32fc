"""A primal-dual interior-point method that uses the walk's structure.

Directions are HKM with Mehrotra's corrector. Every constraint has rank one in each block, so the
Schur complement is an entrywise product, with one row for each sector.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tncomb.bounds.blocks import Blocks, Point, adjoint, least_eigenvalues, times
from tncomb.recoupled.walk import Walk
from tncomb.sdp.cholesky import SparseCholesky
from tncomb.support.memory import require_memory

Matrices = list[np.ndarray]
_CORRECTORS = 2
_PATIENCE = 10
_BALANCING_SWEEPS = 10


def _inner(left: Matrices, right: Matrices) -> float:
    return float(sum((a * b.conj()).sum().real for a, b in zip(left, right, strict=True)))


def _stepped(point: Matrices, direction: Matrices, length: float) -> Matrices:
    return [a + length * b for a, b in zip(point, direction, strict=True)]


def _hermitian_part(matrices: np.ndarray) -> np.ndarray:
    return (matrices + adjoint(matrices)) / 2


def _inverse_factor(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] > 1:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    if matrices.real.min() <= 0:
        raise np.linalg.LinAlgError("the point has left the cone")
    return 1 / np.sqrt(matrices)


def _reach(inverse_factors: Matrices, direction: Matrices) -> float:
    """How far a point can move along `direction` and stay in the cone, up to 2."""
    least = -0.5
    for factor, change in zip(inverse_factors, direction, strict=True):
        scaled = times(factor, change, adjoint(factor))
        least = min(least, np.einsum("bii->bi", scaled).real.min())
        # Gershgorin's discs clear most blocks without an eigenvalue solve.
        discs = 2 * np.einsum("bii->bi", scaled).real.clip(min=0) - abs(scaled).sum(axis=2)
        suspects = scaled[discs.min(axis=1) < least]
        least = least_eigenvalues(suspects).min(initial=least)
    return float(-1 / least)


def _balanced_start(walk: Walk, blocks: list[Blocks]) -> Matrices:
    """A feasible point near the centre of the cone: every slot gets a fair share."""
    transfers = [abs(step.recoupling) ** 2 for step in walk.steps]
    used = [1.0 * (transfer.sum(axis=0) > 0) for transfer in transfers]
    pulls = list(used)
    for _ in range(_BALANCING_SWEEPS):
        mass = abs(walk.start) ** 2
        flows: list[np.ndarray] = []
        for k, step in enumerate(walk.steps):
            if k:
                mass = np.bincount(step.in_sector, transfers[k - 1] @ flows[-1])
            flows.append(
                pulls[k] * (mass / np.bincount(step.out_sector, pulls[k]))[step.out_sector]
            )
        demand = np.zeros(transfers[-1].shape[0])
        for k, step in reversed(list(enumerate(walk.steps))):
            pulls[k] = used[k] + flows[k] * (transfers[k].T @ demand)
            wanted, held = (np.bincount(step.out_sector, w) for w in (pulls[k], flows[k]))
            demand = (wanted / held)[step.in_sector]
    flow = np.concatenate(flows)
    return [flow[block.slots, None] * np.eye(block.size) for block in blocks]


@dataclass
class _Direction:
    grams: Matrices
    values: np.ndarray
    slacks: Matrices
    primal_reach: float
    dual_reach: float

    @property
    def reach(self) -> float:
        return min(self.primal_reach, self.dual_reach)


class _Newton:
    """The optimality conditions, linearised at one point after another."""

    def __init__(self, walk: Walk, blocks: list[Blocks]) -> None:
        self.blocks, self.count = blocks, walk.sector_count
        self.supply = np.zeros(self.count)
        self.supply[: len(walk.start)] = abs(walk.start) ** 2
        touched = [np.hstack([block.sources, block.targets]) for block in blocks]
        rows = np.concatenate([np.repeat(t, t.shape[1], axis=1).ravel() for t in touched])
        columns = np.concatenate([np.tile(t, t.shape[1]).ravel() for t in touched])
        self.system = SparseCholesky(rows, columns, self.count)
        require_memory(self.system.peak_bytes, "the small SDP")

    def linearise(self, grams: Matrices, slacks: Matrices) -> None:
        self.grams = grams
        self.gram_factors = [_inverse_factor(gram) for gram in grams]
        self.slack_factors = [_inverse_factor(slack) for slack in slacks]
        self.inverses = [times(adjoint(factor), factor) for factor in self.slack_factors]
        entries = []
        for block, gram, inverse in zip(self.blocks, grams, self.inverses, strict=True):
            identity = np.broadcast_to(np.eye(block.size), gram.shape)
            vectors = np.concatenate([identity, block.recoupling], axis=1)
            signs = np.where(np.arange(vectors.shape[1]) < block.size, 1.0, -1.0)
            primal, dual = (times(vectors, matrix, adjoint(vectors)) for matrix in (gram, inverse))
            entries.append(((primal * dual.conj()).real * np.outer(signs, signs)).ravel())
        self.system.factorise(np.concatenate(entries))

    def _imbalance(self, grams: Matrices) -> np.ndarray:
        flows = (b.outflow(g, self.count + 1) for b, g in zip(self.blocks, grams, strict=True))
        return sum(flows, np.zeros(self.count + 1))[:-1] - self.supply

    def direction(self, aims: Matrices, solves: int) -> _Direction:
        """The step to aim - gram (change of slack) / slack that conserves probability."""
        values, grams = np.zeros(self.count + 1), aims
        for _ in range(solves):
            correction = np.append(self.system.solve(self._imbalance(grams)), 0.0)
            values += correction
            changes = [
                _hermitian_part(times(gram, block.slack(correction), inverse))
                for block, gram, inverse in zip(self.blocks, self.grams, self.inverses, strict=True)
            ]
            grams = _stepped(grams, changes, -1.0)
        slacks = [block.slack(values) for block in self.blocks]
        grams = _stepped(grams, self.grams, -1.0)
        reaches = _reach(self.gram_factors, grams), _reach(self.slack_factors, slacks)
        return _Direction(grams, values, slacks, *reaches)

    def corrected(self, guess: _Direction, centre: float, solves: int) -> _Direction:
        aims = [
            _hermitian_part(centre * inverse - times(gram, slack, inverse))
            for inverse, gram, slack in zip(self.inverses, guess.grams, guess.slacks, strict=True)
        ]
        return self.direction(aims, solves)


def _improved_step(newton: _Newton, gap: float, slacks: Matrices, order: int) -> _Direction:
    guess = newton.direction([np.zeros_like(gram) for gram in newton.grams], 1)
    guessed_gap = _inner(
        _stepped(newton.grams, guess.grams, min(1, guess.primal_reach)),
        _stepped(slacks, guess.slacks, min(1, guess.dual_reach)),
    )
    centre = np.clip((guessed_gap / gap) ** 3, 1e-3, 1) * gap / order
    solves = 1 if gap > 1e-6 else 2
    step = newton.corrected(guess, centre, solves)
    for _ in range(_CORRECTORS):
        if (
            step.reach > 0.9
            or (other := newton.corrected(step, centre, solves)).reach <= step.reach
        ):
            break
        step = other
    return step


def first_point(walk: Walk, blocks: list[Blocks]) -> Point:
    sizes = np.diff(walk.sector_offsets)
    descending = 1 + np.linspace(1, 1 / len(sizes), len(sizes))
    return Point(np.repeat(descending, sizes), _balanced_start(walk, blocks))


def interior_points(
    walk: Walk, blocks: list[Blocks], point: Point, tolerance: float
) -> Iterator[tuple[Point, float]]:
    """Ever better points and their duality gaps, until `tolerance` or until rounding prevails."""
    newton = _Newton(walk, blocks)
    order = sum(block.slots.size for block in blocks)
    gaps: list[float] = []
    while True:
        slacks = [block.slack(np.append(point.values, 1.0)) for block in blocks]
        gaps.append(gap := _inner(point.grams, slacks))
        yield point, gap
        if not gap > tolerance or (len(gaps) > _PATIENCE and gap > 0.9 * gaps[-_PATIENCE]):
            return
        try:
            newton.linearise(point.grams, slacks)
        except np.linalg.LinAlgError:
            return
        step = _improved_step(newton, gap, slacks, order)
        point = Point(
            point.values + min(1, 0.9 * step.dual_reach) * step.values[:-1],
            _stepped(point.grams, step.grams, min(1, 0.9 * step.primal_reach)),
        )
