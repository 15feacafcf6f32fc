"""The starting points that `solve` tries, one after another."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tncomb.bounds.bound import Bound, solution_of
from tncomb.combs.comb import Comb, memory_to_hold
from tncomb.evaluation.choice import Network
from tncomb.solving.plan import Plan
from tncomb.support.arrays import any_complex
from tncomb.training.descent import Record
from tncomb.training.isometry_model import IsometryModel
from tncomb.training.model import Model
from tncomb.training.placement import in_double, require_dtype
from tncomb.training.ray_model import RayModel

# A smaller batch costs no less: the time goes to dispatch. The GPU figure is a guess.
_CPU_BATCH_PARAMETERS, _GPU_BATCH_PARAMETERS = 30_000, 3_000_000
_MOST_STARTS, _SEPARATE_STARTS = 16, 3
_RECOMPUTE_FROM_SLOTS = 10_000_000
_NUDGE = 0.05


class Size(NamedTuple):
    memory: int
    kraus: int = 1


_SIZES = [Size(1), Size(2), Size(4)]
_WIDE_SIZES = [*_SIZES, Size(8), Size(16)]
_NOISY_SIZES = [Size(2, 2), Size(3, 3), Size(4, 4), Size(6, 5), Size(8, 6)]
_NOISY_GAIN = 0.1  # the share of the loss that a size must gain, for a larger one to be tried


class Attempt(NamedTuple):
    model: Model
    points: Tensor
    route: str


@dataclass
class Standing:
    """What the attempts so far have found. Later attempts are chosen by it."""

    record: Record = field(default_factory=Record)
    bound: Bound | None = None


class Attempts:
    def __init__(self, plan: Plan, network: Network | None = None) -> None:
        self.plan, self.options, self._network = plan, plan.options, network
        self.rng = np.random.default_rng(self.options.seed)

    @property
    def network(self) -> Network:
        """The plan's own is built only if something is trained on it."""
        return self._network or self.plan.network

    @property
    def dtype(self) -> torch.dtype:
        """Real numbers are enough for a real network."""
        default = "complex128" if self.network.is_complex else "float64"
        return require_dtype(self.options.dtype or default)

    def model(self, size: Size, dtype: torch.dtype, start: Comb | None = None) -> Model:
        options, network = self.options, self.network
        if start is not None and any_complex(start.arrays):
            dtype = dtype.to_complex()
        shared: dict[str, Any] = {"memory": size.memory, "device": options.device, "dtype": dtype}
        shared |= {"seed": options.seed, "start": start, "network": network}
        if not network.has_rays:
            return IsometryModel(
                self.plan.task, kraus=size.kraus, samples=options.samples, **shared
            )
        assert network.walk is not None
        large = network.walk.slot_count * size.memory > _RECOMPUTE_FROM_SLOTS
        return RayModel(self.plan.task, recompute=options.recompute or large, **shared)

    def random(self, size: Size, route: str) -> Iterator[Attempt]:
        model, restarts = self.model(size, self.dtype), self.options.restarts
        if isinstance(model, RayModel):
            batch = _CPU_BATCH_PARAMETERS if model.device.type == "cpu" else _GPU_BATCH_PARAMETERS
            fitting = int(np.clip(batch // max(1, model.size), 1, _MOST_STARTS))
            yield Attempt(model, model.random_points(restarts or fitting, self.rng), route)
        else:
            for _ in range(restarts or (1 if self.plan.task.is_noisy else _SEPARATE_STARTS)):
                yield Attempt(model, model.random_points(1, self.rng), route)

    def from_comb(
        self, comb: Comb, route: str, size: Size | None = None, nudge: float = 0.0
    ) -> Attempt:
        size = size or Size(self.options.memory or memory_to_hold(comb))
        model = self.model(size, in_double(self.dtype), comb)
        points = model.point.detach()[None]
        return Attempt(model, points + nudge * model.random_points(1, self.rng), route)

    def _from_sdp(self, found: Bound) -> Iterator[Attempt]:
        solution, fixed = solution_of(found), self.options.memory
        assert solution is not None
        for memory in [fixed] if fixed else sorted({1, 2, solution.largest_rank}):
            model = self.model(Size(memory), in_double(self.dtype))
            assert isinstance(model, RayModel)
            rays = solution.amplitudes(memory)[: model.slots]
            yield Attempt(model, model.point_of_rays(rays)[None], "sdp start")

    def _sizes(self) -> list[Size]:
        network = self.network
        sizes = _WIDE_SIZES if network.walk and not network.has_rays else _SIZES
        sizes = _NOISY_SIZES if self.plan.task.is_noisy else sizes
        if (fixed := self.options.memory) is None:
            return sizes
        return list(dict.fromkeys(Size(fixed, size.kraus) for size in sizes[:3]))

    def after(self, standing: Standing) -> Iterator[Attempt]:
        """Each is chosen only when the one before it has run."""
        record, (first, *larger) = standing.record, self._sizes()
        yield from self.random(first, "restarts")
        whole = self.plan.has_rays and self.network.has_rays and self.options.truncate is None
        if standing.bound is not None and whole:
            yield from self._from_sdp(standing.bound)
            return
        noisy = self.plan.task.is_noisy
        for size in larger:
            before, best = record.loss, record.comb()
            if fits := memory_to_hold(best) <= size.memory:
                yield self.from_comb(best, "raised memory", size, _NUDGE)
            # Under noise a comb can be a local optimum that a nudge does not leave.
            if not (noisy and fits) or record.loss > before * (1 - _NOISY_GAIN / 100):
                yield from self.random(size, "raised memory")
            wanted = (
                before * _NOISY_GAIN
                if noisy and size >= _NOISY_SIZES[2]
                else self.options.tolerance
            )
            if standing.bound is None and record.loss > before - wanted:
                return
