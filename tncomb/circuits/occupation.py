"""Which blocks of its memory a comb occupies on a walk."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.tooth import Tooth, sector_from_row, trusted_tooth
from tncomb.reductions.networks import WalkNetwork
from tncomb.schur.chain import Chain, Move, Sector
from tncomb.support.arrays import runs, weight
from tncomb.walks.walk import Step, Walk

_EMPTY = 3e-8  # an amplitude: its probability is rounding

Arrivals = dict[Sector, dict[Sector, float]]


class OccupiedBlock(NamedTuple):
    """`amplitudes` [row, rank] has one row for each state of each edge into the block."""

    amplitudes: np.ndarray
    fed_by: list[Sector]


@dataclass(frozen=True, eq=False)
class Occupation:
    """`partial` is `comb` with the least memory, whose teeth are isometries only where reached.

    `arrivals[k][sector][block]` is the probability that enters tooth k's sector from that block.
    `whole` says that every input of every tooth is reached, so that the cut drops nothing.
    `branches`, if heralded, are the dimensions of success's memory, and of failure's with its wire.
    """

    comb: Comb
    partial: Comb
    teeth: list[Tooth]
    blocks: list[dict[Sector, OccupiedBlock]]
    arrivals: list[Arrivals]
    sizes: tuple[int, ...]
    whole: bool
    branches: tuple[int, int] | None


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
) -> tuple[dict[Sector, OccupiedBlock], np.ndarray]:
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
            blocks[end] = OccupiedBlock(least, [sector for _, sector in feeding[end]])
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
) -> tuple[Tooth, dict[Sector, OccupiedBlock], Arrivals, np.ndarray, int]:
    """The last is the dimension of the inputs that are reached well above rounding."""
    sectors = [sector_from_row(row, chain.origin) for row in step.sectors]
    ins, outs = (
        [chain.arriving(2 * tooth, s) for s in sectors],
        [chain.leaving(2 * tooth + 1, s) for s in sectors],
    )
    rows_in, rows_out = _rows(ins, step), _rows(outs, step)
    blocks, leaving = _blocks(rows_out, amplitudes, flagged)
    after, maps = {end: block.amplitudes.shape[1] for end, block in blocks.items()}, {}
    masses: Arrivals = {}
    covered = 0
    for sector, arrivals, moves in zip(sectors, ins, outs, strict=True):
        source = _by_edge(arrivals, rows_in, arriving, [before.get(m.source, 0) for m in arrivals])
        goal = _by_edge(moves, rows_out, leaving, [after.get(m.target, 0) for m in moves])
        if source.any() and goal.any():
            left, levels, right = np.linalg.svd(goal @ source.conj().T, full_matrices=False)
            reached = levels > _EMPTY**2
            maps[sector] = (left[:, reached] @ right[reached])[None]
            covered += chain.register_size(sector) * int((levels > _EMPTY).sum())
            for move in (move for move in arrivals if move.source in before):
                own, mass = masses.setdefault(sector, {}), weight(arriving[rows_in[move]])
                own |= {move.source: own.get(move.source, 0) + mass} if mass > _EMPTY**2 else {}
    return trusted_tooth(maps, after), blocks, masses, leaving, covered


def _branches(chain: Chain, last: Tooth, ends: dict[Sector, OccupiedBlock]) -> tuple[int, int]:
    success = sum(
        chain.register_size(end) * int(block.amplitudes[:, ::2].any(axis=0).sum())
        for end, block in ends.items()
    )
    failure = sum(
        chain.register_size(sector) * int(np.linalg.matrix_rank(stack[0, 1::2], tol=_EMPTY))
        for sector, stack in last.isometries.items()
    )
    return success, failure


def occupation(comb: Comb, walk: Walk) -> Occupation:
    """What a comb discards joins its memory, so that each tooth is one isometry."""
    chain, whole = comb.symmetry.chain, True
    arriving, before = walk.start[:, None], {chain.origin: 1}
    teeth, occupied, arrivals, sizes = [], [], [], [1]
    for k, amplitudes in enumerate(WalkNetwork(comb.symmetry, walk).leaving_amplitudes(comb)):
        flagged = comb.heralded and k == comb.n
        tooth, blocks, masses, leaving, covered = _tooth(
            chain, k, walk.steps[k], arriving, before, amplitudes, flagged
        )
        whole &= covered == sizes[-1] * chain.dimensions[2 * k]
        before = {end: block.amplitudes.shape[1] for end, block in blocks.items()}
        sizes.append(sum(chain.register_size(end) * rank for end, rank in before.items()))
        arriving = walk.steps[k].recoupling @ leaving
        teeth.append(tooth)
        occupied.append(blocks)
        arrivals.append(masses)
    partial = Comb(comb.symmetry, teeth, comb.heralded)
    branches = _branches(chain, teeth[-1], occupied[-1]) if comb.heralded else None
    return Occupation(comb, partial, teeth, occupied, arrivals, tuple(sizes[1:]), whole, branches)
