"""The recoupled network for any comb, with whole isometries and their Kraus branches."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tncomb.combs.comb import Comb
from tncomb.combs.tooth import sector_from_row
from tncomb.recoupled.indexing import add_up, squared, take
from tncomb.recoupled.walk import Step, Walk
from tncomb.support.arrays import Backend
from tncomb.support.memory import require_memory


@dataclass
class _PackedTooth:
    """A tooth's entries. Places count (memory, slot), and rows have the Kraus index in front."""

    values: Tensor
    rows: Tensor
    columns: Tensor
    shape: tuple[int, int, int]

    def apply(self, arriving: Tensor) -> Tensor:
        """[environment, memory, slot] in and out; the Kraus index joins the environment."""
        require_memory(64 * len(arriving) * len(self.values), "the recoupled network")
        products = take(arriving.flatten(1), self.columns) * self.values
        return add_up(products, self.rows, int(np.prod(self.shape))).reshape(-1, *self.shape[1:])


def _places(memories: list[int], first_slot: int, slots: int) -> np.ndarray:
    return np.concatenate([np.arange(m) * slots + first_slot + k for k, m in enumerate(memories)])


def _pack(comb: Comb, tooth: int, step: Step, backend: Backend) -> _PackedTooth:
    chain, memory = comb.symmetry.chain, comb.largest_memory(tooth)
    slots_in, slots_out = len(step.in_sector), len(step.out_sector)
    values, rows, columns, kraus = [], [], [], 1
    for index, labels in enumerate(step.sectors):
        sector = sector_from_row(labels, chain.origin)
        old = [comb.memory_after(tooth - 1, m.source) for m in chain.arriving(2 * tooth, sector)]
        new = [comb.memory_after(tooth, m.target) for m in chain.leaving(2 * tooth + 1, sector)]
        if any(old):
            isometry = backend.convert(comb.isometry(tooth, sector))
            inputs = _places(old, int(np.searchsorted(step.in_sector, index)), slots_in)
            outputs = _places(new, int(np.searchsorted(step.out_sector, index)), slots_out)
            outputs = np.arange(len(isometry))[:, None] * memory * slots_out + outputs
            values.append(isometry.reshape(-1))
            rows.append(np.repeat(outputs, len(inputs)))
            columns.append(np.tile(inputs, outputs.size))
            kraus = max(kraus, len(isometry))
    joined = torch.cat(values)
    places = torch.tensor(np.array([np.hstack(rows), np.hstack(columns)]), device=joined.device)
    return _PackedTooth(joined, places[0], places[1], (kraus, memory, slots_out))


def _compressed(state: Tensor) -> Tensor:
    """An environment no larger than the state. The basis is a constant, so gradients are exact."""
    flat = state.flatten(1)
    if len(flat) <= flat.shape[1]:
        return state
    return (torch.linalg.qr(flat.detach()).Q.mH @ flat).reshape(-1, *state.shape[1:])


def propagate(comb: Comb, walk: Walk) -> tuple[list[Tensor], Tensor]:
    """The probability [memory, slot] leaving each tooth, and the score of each final memory."""
    backend = comb.backend()
    if backend.template is None:
        backend = Backend(torch.zeros(0, dtype=torch.float64))
    state, leaving = backend.convert(walk.start)[None, None], []
    for tooth, step in enumerate(walk.steps):
        state = _compressed(_pack(comb, tooth, step, backend).apply(state))
        leaving.append(squared(state).sum(0))
        entries = step.recoupling.tocoo()
        rows, columns = torch.tensor(np.array(entries.coords, dtype=np.int64), device=state.device)
        state = add_up(take(state, columns) * backend.convert(entries.data), rows, entries.shape[0])
    return leaving, squared(state).sum((0, 2))
