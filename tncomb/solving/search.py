"""The attempts that `solve` makes, one after another, until the gap closes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tncomb.bounds.bound import Bound, solution_of
from tncomb.combs.comb import Comb
from tncomb.recoupled.walk import Walk
from tncomb.support.arrays import any_complex
from tncomb.tasks.task import Task
from tncomb.training.descent import Descent, Record
from tncomb.training.isometry_model import IsometryModel
from tncomb.training.model import Model
from tncomb.training.placement import in_double
from tncomb.training.ray_model import RayModel

# A smaller batch costs no less: the time goes to dispatch. The GPU figure is a guess.
_CPU_BATCH_PARAMETERS, _GPU_BATCH_PARAMETERS = 30_000, 3_000_000
_MOST_STARTS = 16
_MOST_STEPS = 4000
_STEPS_BEFORE_SDP_START = 400
_EXPLICIT_STARTS = 3
_RECOMPUTE_FROM_SLOTS = 10_000_000
_NUDGE = 0.05

Attempt = tuple[Model, Tensor, str]
"""A model, its starting points, and the name of the route."""


@dataclass(frozen=True)
class Options:
    memory: int | None
    restarts: int | None
    seed: int
    device: torch.device
    dtype: torch.dtype
    tolerance: float
    target: float | None
    samples: int
    recompute: bool


class Search:
    """`find_bound` runs once, and only if the first descent does not reach F = 1."""

    def __init__(
        self,
        task: Task,
        walk: Walk | None,
        options: Options,
        find_bound: Callable[[], Bound | None],
        on_leg: Callable[[], None],
    ) -> None:
        self.task, self.walk, self.options = task, walk, options
        self.find_bound, self.on_leg = find_bound, on_leg
        self.record, self.rng = Record(), np.random.default_rng(options.seed)
        self.bound: Bound | None = None
        self.bound_sought = False
        # The explicit network subtracts F from 1, which costs digits.
        self.zero = 1e-15 if walk else 1e-13

    @property
    def floor(self) -> float | None:
        if self.bound is not None:
            return 1 - self.bound.upper_bound
        return None if self.bound_sought else 0.0

    @property
    def goal(self) -> float:
        wanted = 0.0 if self.options.target is None else 1 - self.options.target
        closed = self.floor + self.options.tolerance / 2 if self.floor else 0.0
        return max(self.zero, wanted, closed)

    def _model(self, memory: int, dtype: torch.dtype, start: Comb | None = None) -> Model:
        options = self.options
        if start is not None and any_complex(start.arrays):
            dtype = dtype.to_complex()
        shared: dict[str, Any] = {"memory": memory, "device": options.device, "dtype": dtype}
        shared |= {"seed": options.seed, "start": start}
        if self.walk is None:
            return IsometryModel(self.task, samples=options.samples, **shared)
        recompute = options.recompute or self.walk.slot_count * memory > _RECOMPUTE_FROM_SLOTS
        return RayModel(self.task, recompute=recompute, **shared)

    def _continue(self, descent: Descent, resolution: float = 0.0) -> None:
        spare = self.bound is not None and solution_of(self.bound) and descent.route == "restarts"
        steps = _STEPS_BEFORE_SDP_START if spare else _MOST_STEPS
        goal = max(self.goal, resolution)
        descent.run(goal, self.floor, self.options.tolerance, self.on_leg, steps)

    def _descend(self, model: Model, points: Tensor, route: str) -> None:
        if (double := in_double(model.dtype)) != model.dtype:
            # Single precision only finds the basin. Its losses are too rough for the record.
            rough = Descent(model, points, route, Record(curve=self.record.curve))
            try:
                self._continue(rough, 1e-6)
            finally:
                model = self._model(model.memory, double, rough.record.comb())
                descent = Descent(model, model.point.detach()[None], route, self.record)
        else:
            descent = Descent(model, points, route, self.record)
        self._continue(descent)
        if not self.bound_sought and self.record.loss > self.goal:
            self.bound, self.bound_sought = self.find_bound(), True
            self._continue(descent)

    def _random_starts(self, memory: int, route: str) -> Iterator[Attempt]:
        model = self._model(memory, self.options.dtype)
        if self.walk is None:
            for _ in range(self.options.restarts or _EXPLICIT_STARTS):
                yield model, model.random_points(1, self.rng), route
        else:
            batch = _CPU_BATCH_PARAMETERS if model.device.type == "cpu" else _GPU_BATCH_PARAMETERS
            fitting = np.clip(batch // max(1, model.size), 1, _MOST_STARTS)
            yield model, model.random_points(self.options.restarts or fitting, self.rng), route

    def _from_comb(self, comb: Comb, memory: int, route: str, nudge: float) -> Attempt:
        model = self._model(memory, in_double(self.options.dtype), comb)
        points = model.point.detach()[None]
        return model, points + nudge * model.random_points(1, self.rng), route

    def _given(self, comb: Comb) -> Attempt:
        memory = self.options.memory or max(map(comb.largest_memory, range(comb.n + 1)))
        return self._from_comb(comb, memory, "given start", 0.0)

    def settle_for(self, comb: Comb) -> None:
        Descent(*self._given(comb), self.record)

    def _attempts(self, start: Comb | None) -> Iterator[Attempt]:
        fixed = self.options.memory
        memory = fixed or 1
        if start is not None:
            yield self._given(start)
        yield from self._random_starts(memory, "restarts")
        if self.bound is not None and self.walk and (solution := solution_of(self.bound)):
            for memory in [fixed] if fixed else sorted({1, 2, solution.largest_rank}):
                model = self._model(memory, in_double(self.options.dtype))
                assert isinstance(model, RayModel)
                yield model, model.point_of_rays(solution.rays(memory))[None], "sdp start"
            return
        for memory in [] if fixed else [2, 4]:
            before, best = self.record.loss, self.record.comb()
            if best.memory <= memory:
                yield self._from_comb(best, memory, "raised memory", _NUDGE)
            yield from self._random_starts(memory, "raised memory")
            if self.bound is None and self.record.loss > before - self.options.tolerance:
                return

    def run(self, start: Comb | None) -> None:
        for attempt in self._attempts(start):
            self._descend(*attempt)
            if self.record.loss <= self.goal:
                return
