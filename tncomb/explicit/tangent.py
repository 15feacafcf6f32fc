"""The state that a strategy makes of a channel, and its derivative, in dense matrices."""

import numpy as np

from tncomb.combs.choi import choi_matrix
from tncomb.combs.comb import Comb
from tncomb.combs.dense import kraus_teeth
from tncomb.combs.process import Process
from tncomb.combs.symmetry import Symmetry
from tncomb.combs.tooth import trusted_tooth
from tncomb.support.memory import require_memory
from tncomb.tasks.residual import plain_wire
from tncomb.tasks.task import AnyTask


def tangent_queries(task: AnyTask) -> list[np.ndarray]:
    instances = task.exact_instances(task.symmetry)
    assert instances is not None
    return instances.queries


def opened(comb: Comb) -> Comb:
    """If F is trivial, the last tooth is replaced by one that hands on all that it gets."""
    symmetry = comb.symmetry
    if symmetry.chain.dimensions[-1] > 1:
        return comb
    (sector,) = comb.sectors(comb.n)
    size = max(columns.stop for columns in comb.columns(comb.n, sector).values())
    last = trusted_tooth({sector: np.eye(size)[None]}, 1)
    return Comb(
        Symmetry([*symmetry.wires[:-1], plain_wire(size)], symmetry.legs), [*comb.teeth[:-1], last]
    )


def _narrowed(pair: np.ndarray) -> np.ndarray:
    """An isometry on the environment changes no state. From and to [2, system, environment]."""
    flat = pair.reshape(2 * pair.shape[1], -1)
    flat = flat[:, abs(flat).max(axis=0) > 1e-15]
    if flat.shape[1] > len(flat):
        flat = np.asarray(np.linalg.qr(flat.T, "r")).T
    return flat.reshape(2, pair.shape[1], -1)


def _queried(pair: np.ndarray, query: np.ndarray) -> np.ndarray:
    """(K ψ, K ψ′ + K′ ψ), from [2, memory, in, environment] to [2, (memory, out), environment]."""
    require_memory(48 * pair.size * query[0, ..., 0].size / pair.shape[2], "the final state")
    kraus, slope = query.transpose(0, 2, 1, 3).reshape(2, -1, query.shape[3])
    image = kraus @ pair
    image[1] += slope @ pair[0]
    return image.reshape(2, pair.shape[1] * query.shape[2], -1)


def _of_process(process: Process, queries: list[np.ndarray]) -> np.ndarray:
    """√W purifies the process, on a copy of its slots."""
    levels, vectors = np.linalg.eigh(choi_matrix(process))
    root = vectors * np.sqrt(np.where(levels > 1e-15 * levels[-1], levels, 0)) @ vectors.conj().T
    pair = np.array([[[1.0]], [[0.0]]])
    for query in queries:
        vectors = query.swapaxes(2, 3).reshape(2, query.shape[1], -1, 1)
        pair = _queried(pair[:, :, None], vectors)
    return root.T @ pair


def final_pair(comb: Comb | Process, queries: list[np.ndarray]) -> np.ndarray:
    """ψ and i ψ′ as [2, F, environment], for queries [(K, i K′), k, out, in]."""
    if isinstance(comb, Process):
        return _of_process(comb, queries)
    comb = opened(comb.detached())
    pair, sizes = np.array([[[1.0]], [[0.0]]]), comb.symmetry.chain.dimensions[1::2]
    for stack, size, query in zip(kraus_teeth(comb), sizes, [*queries, None], strict=True):
        image = _narrowed(np.concatenate([kraus @ pair for kraus in stack], axis=2))
        pair = image.reshape(2, -1, size, image.shape[2])
        pair = pair.swapaxes(1, 2).reshape(2, size, -1) if query is None else _queried(pair, query)
    return pair
