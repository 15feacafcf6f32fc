"""The explicit network, contracted one sector at a time.

A block of amplitudes has axes [leg 0, leg 1, memory, batch, environment, reference]. The
reference is the other half of a maximally entangled input. The environment purifies all that
was discarded: Kraus indices of teeth and of noise.
"""

from collections.abc import Iterator, Sequence
from math import prod

import autoray as ar
import numpy as np
from scipy.sparse import csr_array

from tncomb.combs.comb import Comb
from tncomb.schur.chain import Chain, Move, Sector
from tncomb.support.arrays import Array, Backend, concatenate, contract, detached, permute, weight
from tncomb.support.memory import require_memory

DENSE_ENTRIES = 2048
_EMPTY_SECTOR = 1e-27  # probabilities: rounding leaves about 1e-32 where symmetry gives zero
_EMPTY_BRANCH = 1e-20


class Coupler:
    """Applies one CG tensor to one block: densely along a plan if it is small, else sparsely."""

    def __init__(
        self, chain: Chain, backend: Backend, dense_entries: float = DENSE_ENTRIES
    ) -> None:
        self.chain, self.backend, self.dense_entries = chain, backend, dense_entries

    def _multiply(self, matrix: csr_array, right: Array) -> Array:
        return self.backend.multiply(matrix, right, prod(matrix.shape) <= self.dense_entries)

    def emit(self, wire: int, move: Move, block: Array) -> Array:
        """[leg 0, leg 1, ...] to [wire, leg 0, leg 1, ...]."""
        leg, rest = self.chain.legs[wire], range(2, block.ndim)
        block = permute(block, leg, 1 - leg, *rest)
        image = self._multiply(self.chain.emitter(wire, move.edge), block.reshape(len(block), -1))
        image = image.reshape(self.chain.dimensions[wire], -1, *block.shape[1:])
        return permute(image, 0, 1 + leg, 2 - leg, *(axis + 1 for axis in rest))

    def absorb(
        self, wire: int, sector: Sector, block: Array, skip_empty: bool
    ) -> Iterator[tuple[Move, Array]]:
        """[wire, leg 0, leg 1, ...] to [leg 0, leg 1, ...], for each edge."""
        leg = self.chain.legs[wire]
        block = permute(block, 1 + leg, 0, 2 - leg, *range(3, block.ndim))
        flat = block.reshape(block.shape[0] * block.shape[1], -1)
        if skip_empty:
            # One generic combination of the columns shows an empty sector before we pay for it.
            probe = np.exp(1j * np.arange(flat.shape[1], dtype=float) ** 1.5)
            sketch = flat @ self.backend.convert(probe[:, None])
        for move in self.chain.leaving(wire, sector):
            matrix = self.chain.absorber(wire, move.edge)
            if not skip_empty or weight(self._multiply(matrix, sketch)) > _EMPTY_SECTOR:
                image = self._multiply(matrix, flat).reshape(-1, *block.shape[2:])
                yield move, permute(image, leg, 1 - leg, *range(2, image.ndim))


def _apply_query(kraus: Array, block: Array) -> Array:
    """Kraus operators [batch, k, out, in] on a block [wire, leg, leg, memory, batch, env, ref]."""
    if len(kraus) == 1:
        image = contract("kyx,xghmber->kyghmber", kraus[0], block)
    else:
        image = contract("bkyx,xghmber->kyghmber", kraus, block)
    image = permute(image, 1, 2, 3, 4, 5, 0, 6, 7)
    return image.reshape(*image.shape[:5], -1, image.shape[-1])


class Contraction:
    """One pass of a batch of queries through a comb."""

    def __init__(
        self, comb: Comb, queries: Sequence[Array], dense_entries: float = DENSE_ENTRIES
    ) -> None:
        self.comb, self.chain = comb, comb.symmetry.chain
        self.backend = comb.backend(*queries)
        self.queries = [self.backend.convert(kraus) for kraus in queries]
        self.coupler = Coupler(self.chain, self.backend, dense_entries)
        self.batch = max(map(len, queries), default=1)

    def _gather(self, tooth: int, sector: Sector, parts: dict[Move, Array]) -> Array:
        """Applies a sector's isometry: [row, leg 0, leg 1, batch, environment, reference]."""
        columns = self.comb.columns(tooth, sector)
        isometry = self.backend.convert(self.comb.isometry(tooth, sector))
        isometry = concatenate([isometry[:, :, columns[move]] for move in parts], axis=2)
        stacked = concatenate([permute(part, 2, 0, 1, 3, 4, 5) for part in parts.values()])
        parts.clear()
        branches = [contract("oi,ighber->oghber", kraus, stacked) for kraus in isometry]
        # The output is quadratic in a branch, so an empty one has no gradient either.
        while len(branches) > 1 and weight(branches[-1]) < _EMPTY_BRANCH:
            branches.pop()
        return concatenate(branches, axis=4)

    def _compress(self, blocks: dict[Sector, Array]) -> None:
        """Gives all blocks one environment, no larger than the state's rank.

        The basis is a constant to autograd. It spans the state, so gradients stay exact, and
        none passes through `eigh`.
        """
        size = max(block.shape[4] for block in blocks.values())
        if size == 1:
            return
        require_memory(64 * self.batch * size**2, "the explicit network's environment")
        gram, flattened = self.backend.zeros(self.batch, size, size), {}
        for sector, block in blocks.items():
            used = block.shape[4]
            flattened[sector] = permute(block, 3, 0, 1, 2, 5, 4).reshape(self.batch, -1, used)
            values = detached(flattened[sector])
            gram[:, :used, :used] += ar.do("conj", permute(values, 0, 2, 1)) @ values
        levels, vectors = ar.do("linalg.eigh", gram)
        cutoff = 50 * np.finfo(ar.get_dtype_name(levels)).eps
        basis = vectors[:, :, -int((levels > cutoff).sum(1).max()) :]
        for sector, values in flattened.items():
            *outer, _, used, reference = blocks[sector].shape
            image = (values @ basis[:, :used]).reshape(self.batch, *outer, reference, -1)
            blocks[sector] = permute(image, 1, 2, 3, 0, 5, 4)

    def _emitted(
        self, tooth: int, arrived: dict[Sector, dict[Move, Array]]
    ) -> Iterator[tuple[Sector, Array]]:
        """The blocks after a tooth. Each input is freed once its last output has been made."""
        blocks = {sector: self._gather(tooth, sector, parts) for sector, parts in arrived.items()}
        self._compress(blocks)
        self._require_room(tooth, sum(prod(block.shape) for block in blocks.values()))
        feeding: dict[Sector, list[tuple[Move, Array]]] = {}
        for sector in list(blocks):
            block = blocks.pop(sector)
            for move, rows in self.comb.rows(tooth, sector).items():
                part = permute(block[rows], 1, 2, 0, 3, 4, 5)
                feeding.setdefault(move.target, []).append((move, part))
        for target in sorted(feeding, reverse=True):
            images = (self.coupler.emit(2 * tooth + 1, *feed) for feed in feeding.pop(target))
            yield target, sum(images, next(images))

    def _require_room(self, tooth: int, amplitudes: int) -> None:
        if tooth < self.comb.n:
            growth = self.queries[tooth].shape[1] * self.chain.dimensions[2 * tooth + 1]
            require_memory(32 * amplitudes * growth, f"the explicit network at query {tooth + 1}")

    def _absorbed(
        self, tooth: int, blocks: Iterator[tuple[Sector, Array]]
    ) -> dict[Sector, dict[Move, Array]]:
        arrived: dict[Sector, dict[Move, Array]] = {}
        # An amplitude that is zero by chance still has a gradient.
        skip_empty = not self.backend.differentiating
        for sector, block in blocks:
            if tooth:
                block = _apply_query(self.queries[tooth - 1], block)
            for move, part in self.coupler.absorb(2 * tooth, sector, block, skip_empty):
                arrived.setdefault(move.target, {})[move] = part
        return arrived

    def output(self) -> Array:
        """The Choi matrices [batch, (P, F), (P, F)] of the resulting channels."""
        size = self.chain.dimensions[0]
        entangled = np.eye(size, dtype=complex).reshape(size, 1, 1, 1, 1, 1, size)
        start = self.backend.convert(entangled.repeat(self.batch, axis=4))
        blocks = iter([(self.chain.origin, start)])
        for tooth in range(self.comb.n + 1):
            blocks = self._emitted(tooth, self._absorbed(tooth, blocks))
        choi = 0
        for _, block in blocks:
            kept = permute(block[:, :, :, :1] if self.comb.heralded else block, 4, 1, 2, 3, 5, 6, 0)
            rows = kept.reshape(self.batch, -1, size * self.chain.dimensions[-1])
            choi = choi + permute(rows, 0, 2, 1) @ ar.do("conj", rows)
        return choi
