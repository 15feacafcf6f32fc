"""The small SDP: its form for Clarabel, and the comb in its solution."""

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from tncomb.bounds.blocks import Blocks, Point
from tncomb.recoupled.rays import complete_ends
from tncomb.recoupled.walk import Walk
from tncomb.sdp.conic import Inequalities, minimise
from tncomb.support.memory import require_memory


def query_blocks(walk: Walk, blocks: list[Blocks]) -> list[Blocks]:
    """The blocks that a query recouples: all but those of the score."""
    kept = (block.select(block.targets[:, 0] < walk.sector_count) for block in blocks)
    return [block for block in kept if len(block.slots)]


def success_weights(walk: Walk) -> csr_array:
    """[complete end, last step's sector]: the share of the exact target in each sector."""
    last = walk.steps[-1]
    scores = last.recoupling.tocoo()
    weights = csr_array((abs(scores.data) ** 2, (scores.row, last.out_sector[scores.col])))
    return weights[np.flatnonzero(complete_ends(last))]


def _block_inequalities(block: Blocks, sectors: int) -> Inequalities:
    count, size = block.slots.shape
    entry = np.arange(count * size * size).reshape(count, size, size)
    arriving = -block.recoupling.conj()[..., None] * block.recoupling[:, :, None]
    rows = [np.broadcast_to(entry[:, None], arriving.shape), np.einsum("bii->bi", entry)]
    columns = [np.broadcast_to(block.targets[..., None, None], arriving.shape), block.sources]
    values = [arriving, np.ones(block.sources.shape)]
    row, column, value = (np.concatenate(part, axis=None) for part in (rows, columns, values))
    free = column < sectors  # the score's value is the constant 1
    constant = np.zeros(entry.size, dtype=value.dtype)
    np.add.at(constant, row[~free].astype(int), value[~free])
    return Inequalities(size, row[free], column[free], value[free], constant)


def _success_inequalities(walk: Walk) -> Inequalities:
    weights, size = success_weights(walk), len(walk.steps[-1])
    last = eye_array(size, walk.sector_count, k=walk.sector_count - size, format="csr")
    constant = np.concatenate([np.zeros(size), -np.ones(weights.shape[0])])
    return Inequalities.from_matrix(1, vstack([last, weights @ last]), constant)


def solve_with_clarabel(
    walk: Walk, blocks: list[Blocks], probability: bool = False, generic: bool = False
) -> Point:
    """For the success probability, `blocks` must be `query_blocks`."""
    sizes = np.diff(walk.sector_offsets).astype(float)
    require_memory(48 * sizes @ sizes, "the small SDP in Clarabel")
    groups = [_block_inequalities(block, walk.sector_count) for block in blocks]
    cost = np.zeros(walk.sector_count)
    cost[: len(walk.start)] = abs(walk.start) ** 2
    extra = [_success_inequalities(walk)] if probability else []
    values, duals = minimise(cost, groups + extra, generic)
    return Point(values, duals[: len(blocks)])


def rays_from_grams(walk: Walk, blocks: list[Blocks], point: Point, memory: int) -> np.ndarray:
    """Amplitudes [slot, memory] from the leading eigenvectors of each Gram matrix."""
    rays = np.zeros((walk.slot_count, memory), dtype=complex if walk.is_complex else float)
    for block, grams in zip(blocks, point.grams, strict=True):
        levels, vectors = np.linalg.eigh(grams)
        factors = (vectors * np.sqrt(levels.clip(min=1e-30))[:, None])[..., ::-1][..., :memory]
        rays[block.slots, : factors.shape[-1]] = factors
    return rays[: walk.slot_offsets[-2]]
