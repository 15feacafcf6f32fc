"""Which blocks of its memory a comb occupies when all queries are equal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.tooth import Tooth, sector_from_row, trusted_tooth
from tncomb.evaluation.choice import Network, walk_over
from tncomb.evaluation.score import leaving_amplitudes, visited_walk
from tncomb.explicit.circuit import require_match
from tncomb.groups.unitary import U
from tncomb.recoupled.walk import Step, Walk
from tncomb.schur.chain import Chain, Move, Sector
from tncomb.support.arrays import runs, weight
from tncomb.support.errors import TncombError
from tncomb.tasks.catalogue import make_task
from tncomb.tasks.instances import Instances, mixture
from tncomb.tasks.task import AnyTask

_EMPTY = 3e-8  # an amplitude: its probability is rounding
_SAMPLES = 256

Arrivals = dict[Sector, dict[Sector, float]]


class Block(NamedTuple):
    """`amplitudes` [row, rank] has one row for each state of each edge into the block."""

    amplitudes: np.ndarray
    fed_by: list[Sector]


@dataclass(frozen=True, eq=False)
class Occupation:
    """`partial` has the least memory, but its teeth are isometries only on what is reached.

    `arrivals[k][sector][block]` is the probability that enters tooth k's sector from that block.
    """

    partial: Comb
    teeth: list[Tooth]
    blocks: list[dict[Sector, Block]]
    arrivals: list[Arrivals]
    sizes: tuple[int, ...]


def _any_equal_queries(comb: Comb) -> Instances:
    """Random elements of the comb's group, or of U(d) if that group does not move the queries."""
    wires, sizes, rng = (
        comb.symmetry.wires,
        comb.symmetry.chain.dimensions,
        np.random.default_rng(0),
    )
    if sizes[1:-1:2] != sizes[2::2] or len(set(sizes[1:-1])) > 1:
        raise TncombError("this comb's slots differ in size, so pass its task")
    slots = (
        [U(sizes[1]).defining] * comb.n
        if len(wires[1].group.elements or ()) == 1
        else wires[1:-1:2]
    )
    elements = [slots[0].group.random_element(rng) for _ in range(_SAMPLES)] if slots else [None]
    queries = [np.array([slot.matrix(g) for g in elements])[:, None] for slot in slots]
    return Instances(
        np.full(len(elements), 1 / len(elements)),
        queries,
        np.zeros((len(elements), 1, sizes[-1], sizes[0])),
    )


def _walk(comb: Comb, task: AnyTask | None) -> Walk:
    symmetry = comb.symmetry
    if task is None:  # the walk does not depend on the target, so any task of this symmetry will do
        names, query = (
            ("inversion", "transposition", "conjugation", "purification"),
            symmetry.wires[1],
        )
        guesses = (make_task(name, n=comb.n, query=query) for name in names)
        task = next((guess for guess in guesses if guess.symmetry == symmetry), None)
    if task is None:
        return walk_over(symmetry, _any_equal_queries(comb))
    require_match(comb, task)
    task = task if task.noise is None else task.with_noise(None)
    if symmetry != task.symmetry or not task.is_exact:
        return walk_over(symmetry, mixture(task.drawn(_SAMPLES, 0)))
    return visited_walk(comb, task)


def _least_memory(amplitudes: np.ndarray) -> np.ndarray:
    """The same Gram matrix from the fewest columns, each with its largest entry positive."""
    if np.iscomplexobj(amplitudes) and abs((amplitudes @ amplitudes.conj().T).imag).max() < 1e-15:
        amplitudes = np.hstack([amplitudes.real, amplitudes.imag])
    left, levels, _ = np.linalg.svd(amplitudes, full_matrices=False)
    kept = left[:, levels > _EMPTY] * levels[levels > _EMPTY]
    leading = kept[abs(kept).argmax(axis=0), np.arange(kept.shape[1])]
    return kept * abs(leading) / leading


def _flagged(amplitudes: np.ndarray) -> np.ndarray:
    """From [row, flag, environment]: success in the even columns, and failure in the odd ones."""
    parts = (
        _least_memory(amplitudes[:, 0]),
        _least_memory(amplitudes[:, 1:].reshape(len(amplitudes), -1)),
    )
    rank = max(part.shape[1] for part in parts)
    padded = [np.pad(part, ((0, 0), (0, rank - part.shape[1]))) for part in parts]
    return np.stack(padded, axis=2).reshape(len(amplitudes), -1)


def _rows(moves: list[list[Move]], step: Step) -> dict[Move, slice]:
    widths = [width for own, width in zip(moves, step.widths, strict=True) for _ in own]
    return dict(zip((move for own in moves for move in own), runs(widths), strict=True))


def _blocks(
    leaving: dict[Move, slice], amplitudes: np.ndarray, flagged: bool
) -> tuple[dict[Sector, Block], np.ndarray]:
    """The occupied blocks, and all amplitudes [row, rank] in their least memories."""
    feeding: dict[Sector, list[tuple[int, Sector]]] = {}
    for move, rows in leaving.items():
        if abs(amplitudes[rows]).max() > _EMPTY:
            feeding.setdefault(move.target, []).extend(
                (r, move.source) for r in range(rows.start, rows.stop)
            )
    blocks = {}
    for end in sorted(feeding, reverse=True):
        own = amplitudes[[row for row, _ in feeding[end]]]
        least = _flagged(own) if flagged else _least_memory(own.reshape(len(own), -1))
        if least.shape[1]:
            blocks[end] = Block(least, [sector for _, sector in feeding[end]])
    field = np.result_type(*(block.amplitudes.dtype for block in blocks.values()))
    reduced = np.zeros(
        (len(amplitudes), max(b.amplitudes.shape[1] for b in blocks.values())), field
    )
    for end, block in blocks.items():
        reduced[[row for row, _ in feeding[end]], : block.amplitudes.shape[1]] = block.amplitudes
    return blocks, reduced


def _by_edge(
    moves: list[Move], rows: dict[Move, slice], amplitudes: np.ndarray, ranks: list[int]
) -> np.ndarray:
    """[(edge, memory), state]."""
    return np.vstack(
        [amplitudes[rows[move], :rank].T for move, rank in zip(moves, ranks, strict=True)]
    )


def _tooth(
    chain: Chain,
    tooth: int,
    step: Step,
    arriving: np.ndarray,
    before: dict[Sector, int],
    amplitudes: np.ndarray,
    flagged: bool,
) -> tuple[Tooth, dict[Sector, Block], Arrivals, np.ndarray]:
    sectors = [sector_from_row(row, chain.origin) for row in step.sectors]
    ins, outs = (
        [chain.arriving(2 * tooth, s) for s in sectors],
        [chain.leaving(2 * tooth + 1, s) for s in sectors],
    )
    rows_in, rows_out = _rows(ins, step), _rows(outs, step)
    blocks, leaving = _blocks(rows_out, amplitudes, flagged)
    after, maps = {end: block.amplitudes.shape[1] for end, block in blocks.items()}, {}
    masses: Arrivals = {}
    for sector, arrivals, moves in zip(sectors, ins, outs, strict=True):
        source = _by_edge(arrivals, rows_in, arriving, [before.get(m.source, 0) for m in arrivals])
        goal = _by_edge(moves, rows_out, leaving, [after.get(m.target, 0) for m in moves])
        if source.any() and goal.any():
            left, levels, right = np.linalg.svd(goal @ source.conj().T, full_matrices=False)
            reached = levels > _EMPTY**2
            maps[sector] = (left[:, reached] @ right[reached])[None]
            for move in (move for move in arrivals if move.source in before):
                own, mass = masses.setdefault(sector, {}), weight(arriving[rows_in[move]])
                own |= {move.source: own.get(move.source, 0) + mass} if mass > _EMPTY**2 else {}
    return trusted_tooth(maps, after), blocks, masses, leaving


def occupation(comb: Comb, task: AnyTask | None) -> Occupation:
    """What a comb discards joins its memory, so that each tooth is one isometry."""
    walk, chain = _walk(comb, task), comb.symmetry.chain
    arriving, before = walk.start[:, None], {chain.origin: 1}
    teeth, occupied, arrivals, sizes = [], [], [], []
    for k, amplitudes in enumerate(leaving_amplitudes(comb, Network(comb.symmetry, walk))):
        flagged = comb.heralded and k == comb.n
        tooth, blocks, masses, leaving = _tooth(
            chain, k, walk.steps[k], arriving, before, amplitudes, flagged
        )
        before = {end: block.amplitudes.shape[1] for end, block in blocks.items()}
        sizes.append(sum(chain.register_size(end) * rank for end, rank in before.items()))
        arriving = walk.steps[k].recoupling @ leaving
        teeth.append(tooth)
        occupied.append(blocks)
        arrivals.append(masses)
    return Occupation(
        Comb(comb.symmetry, teeth, comb.heralded), teeth, occupied, arrivals, tuple(sizes)
    )
