"""States of any task: the registers, beside the instance, the environment and P's reference."""

from math import prod

import numpy as np

from tncomb.schur.chain import Chain, Move, Sector
from tncomb.support.memory import require_memory
from tncomb.tasks.instances import Instances
from tncomb.walks.compression import Feeds, Images


class InstanceCarrier:
    """A state has axes [leg 0, leg 1, instance, environment, reference]."""

    def __init__(self, chain: Chain, instances: Instances) -> None:
        self.chain, self.instances, self.keeps_ways = chain, instances, instances.keeps_ways
        size = len(instances) * chain.dimensions[0]
        for tooth, kraus in enumerate(instances.queries):
            size *= kraus.shape[1]
            registers = chain.level_size(2 * tooth + 3) * (len(instances.queries) - tooth)
            require_memory(64 * size * registers, f"the recoupled network up to query {tooth + 1}")

    def _absorbed(self, wire: int, sector: Sector, states: np.ndarray) -> Images:
        """From [wire, leg 0, leg 1, rest, state]."""
        leg = self.chain.legs[wire]
        ordered = np.moveaxis(states, 1 + leg, 0)
        flat = np.ascontiguousarray(ordered.reshape(prod(ordered.shape[:2]), -1))
        for arrival in self.chain.leaving(wire, sector):
            image = self.chain.absorber(wire, arrival.edge) @ flat
            image = image.reshape(-1, *ordered.shape[2:]).swapaxes(0, leg)
            yield arrival, image.reshape(-1, states.shape[-1])

    def _emitted(self, wire: int, departure: Move, states: np.ndarray) -> np.ndarray:
        """To [wire, leg 0, leg 1, rest, state]."""
        leg, shape = self.chain.legs[wire], self.chain.register_shape(departure.source)
        ordered = states.reshape(*shape, -1, states.shape[-1]).swapaxes(0, leg)
        emitter = self.chain.emitter(wire, departure.edge)
        # About six copies are alive at once, between emitting the states and factorising them.
        require_memory(96 * emitter.shape[0] * ordered[0].size, "the recoupled network")
        image = emitter @ ordered.reshape(len(ordered), -1)
        return image.reshape(self.chain.dimensions[wire], -1, *ordered.shape[1:]).swapaxes(
            1, 1 + leg
        )

    def start(self) -> Images:
        size, origin = self.chain.dimensions[0], self.chain.origin
        inputs = np.eye(size)[None] if self.instances.inputs is None else self.instances.inputs
        amplitudes = np.sqrt(self.instances.weights / inputs.shape[2])[:, None, None]
        entangled = (amplitudes * inputs).swapaxes(0, 1)
        return self._absorbed(0, origin, entangled.reshape(size, 1, 1, -1, 1))

    def _joined(self, wire: int, feeds: Feeds) -> np.ndarray:
        return np.concatenate([self._emitted(wire, *feed) for feed in feeds], axis=-1)

    def advance(self, tooth: int, feeds: Feeds) -> Images:
        return self.queried(tooth, self.instances.queries[tooth], feeds)

    def queried(self, tooth: int, kraus: np.ndarray, feeds: Feeds) -> Images:
        emitted = self._joined(2 * tooth + 1, feeds)
        require_memory(
            64 * emitted.size * kraus[0, ..., 0].size // kraus.shape[3], "the recoupled network"
        )
        split = emitted.reshape(*emitted.shape[:3], len(kraus), -1)
        queried = self.instances.applied("bkyx,xghbe->yghbke", kraus, split)
        queried = queried.reshape(*queried.shape[:3], -1, emitted.shape[-1])
        return self._absorbed(2 * tooth + 2, feeds[0][0].target, queried)

    def score(self, feeds: Feeds) -> np.ndarray:
        scores, emitted = self.instances.scores, self._joined(len(self.chain.dimensions) - 1, feeds)
        width = emitted.shape[-1]
        split = emitted.reshape(*emitted.shape[:3], len(scores), -1, scores.shape[-1], width)
        amplitudes = np.einsum("bsfr,fghbera->bghesa", scores.conj(), split, optimize=True)
        return amplitudes.reshape(-1, width) / np.sqrt(scores.shape[-1])
