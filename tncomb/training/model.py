"""What the search needs from a parametrised comb."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from tncomb.combs.comb import Comb
from tncomb.support.arrays import Array, any_complex
from tncomb.support.errors import TncombError, require_integer
from tncomb.support.memory import require_memory
from tncomb.training.placement import Device, Dtype, as_parameters, require_device, require_dtype


class Model(torch.nn.Module, ABC):
    """A comb as a function of one real vector, `point`. The methods take batches of points."""

    def __init__(self, memory: int, device: Device, dtype: Dtype, complex_needed: bool) -> None:
        super().__init__()
        self.memory = require_integer("memory", memory, 1)
        self.device, self.dtype = require_device(device), require_dtype(dtype, complex_needed)

    def _initialise(self, entries: int, seed: int, start: Comb | None) -> None:
        self.size = entries * (2 if self.dtype.is_complex else 1)
        require_memory(32 * self.size, "the comb's parameters")
        rng = np.random.default_rng(require_integer("seed", seed, 0))
        point = self.random_points(1, rng)[0] if start is None else self.point_of(start)
        self.point = torch.nn.Parameter(point)

    def random_points(self, count: int, rng: np.random.Generator) -> Tensor:
        """Drawn on the host, so that a seed means the same on every device."""
        values = rng.normal(size=(count, self.size))
        return torch.tensor(values, dtype=self.dtype.to_real(), device=self.device)

    def _require_fit(self, memory: int, arrays: list[Array]) -> None:
        if memory > self.memory:
            raise TncombError(f"the start has memory {memory}, more than {self.memory}")
        if any_complex(arrays) and not self.dtype.is_complex:
            raise TncombError("the start is complex: choose a complex dtype")

    def _as_point(self, values: np.ndarray) -> Tensor:
        return as_parameters(torch.tensor(values, dtype=self.dtype, device=self.device))

    @abstractmethod
    def losses(self, points: Tensor) -> Tensor:
        """1 - F of each point."""

    @abstractmethod
    def conditioned(self, points: Tensor, loss: float) -> Tensor:
        """Points for the same combs, from which descent is faster."""

    @abstractmethod
    def comb_at(self, point: Tensor) -> Comb:
        """The comb of one point, on numpy."""

    @abstractmethod
    def point_of(self, comb: Comb) -> Tensor: ...

    def forward(self) -> Tensor:
        """The fidelity on the model's task."""
        return 1 - self.losses(self.point[None])[0]
