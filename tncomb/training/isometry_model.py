"""A comb parametrised by all of its isometries."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import torch
from scipy.linalg import null_space
from torch import Tensor

from tncomb.combs.comb import Comb, isometry_shapes, memory_to_hold
from tncomb.combs.symmetry import Symmetry
from tncomb.combs.tooth import trusted_tooth
from tncomb.evaluation.choice import Network, choose_network
from tncomb.explicit.circuit import average
from tncomb.recoupled.padding import padded_tooth
from tncomb.schur.chain import Sector
from tncomb.support.arrays import is_torch, to_numpy
from tncomb.support.calls import checked
from tncomb.support.errors import TncombError, require_integer, require_type
from tncomb.tasks.instances import Instances, mixture
from tncomb.tasks.task import AnyTask
from tncomb.training.model import Model
from tncomb.training.placement import Device, Dtype, as_field, as_parameters, in_double

Shape = tuple[int, int, int]


def _orthonormalised(matrices: Tensor) -> Tensor:
    """QR is smooth wherever the rank is full, and every matrix here is free and unpadded."""
    q, r = torch.linalg.qr(matrices)
    return q * r.diagonal(dim1=-2, dim2=-1).sgn()[..., None, :]


def largest_kraus(comb: Comb) -> int:
    return max(len(comb.isometry(t, s)) for t in range(comb.n + 1) for s in comb.sectors(t))


@checked
class IsometryModel(Model):
    """A torch module that holds every isometry of a comb, for any loss.

    Its one parameter is the real vector `point`. Made from a task, its call gives the fidelity.

    Args:
        task: a `Task`, or just a `Symmetry` if the loss is your own.
        memory: the memory's dimension.
        kraus: the least dimension of the register that each tooth discards.
        device: a torch device.
        dtype: "complex128", "float64", "complex64" or "float32".
        seed: fixes the first point, and the samples.
        start: a comb to start from.
        samples: how many fixed elements stand for the Haar average, where it is not exact.
        network: "recoupled", "explicit", or "auto" for the first that applies.

    Example:
        >>> import tncomb
        >>> model = tncomb.IsometryModel(tncomb.make_task("cloning", d=2, n=1), memory=2)
        >>> model().backward()
        >>> model.point.grad.shape == model.point.shape
        True
    """

    def __init__(
        self,
        task: AnyTask | Symmetry,
        *,
        memory: int = 1,
        kraus: int = 1,
        device: Device = "cpu",
        dtype: Dtype = "complex128",
        seed: int = 0,
        start: Comb | None = None,
        samples: int = 256,
        network: str | Network = "auto",
    ) -> None:
        super().__init__(memory, device, dtype, complex_needed=False)
        if not isinstance(task, AnyTask):
            require_type("task", task, Symmetry)
        self.task = task if isinstance(task, AnyTask) else None
        self.symmetry = task.symmetry if isinstance(task, AnyTask) else task
        if isinstance(network, Network):
            self.symmetry = network.symmetry
        elif self.task and start and start.symmetry == self.task.residual_symmetry:
            self.symmetry = start.symmetry
        self._choice, self._training_set = network, (require_integer("samples", samples, 1), seed)
        kraus = max(require_integer("kraus", kraus, 1), largest_kraus(start) if start else 1)
        # Isometries of one shape are orthonormalised in one call.
        self.places: dict[Shape, list[tuple[int, Sector]]] = {}
        for tooth, sector, shape in isometry_shapes(self.symmetry, memory, kraus):
            self.places.setdefault(shape, []).append((tooth, sector))
        self.lengths = [prod(shape) * len(places) for shape, places in self.places.items()]
        self._initialise(sum(self.lengths), seed, start)

    @cached_property
    def _network(self) -> Network:
        """Built at the first call: a user's own loss may never need it."""
        if self.task is None:
            raise TncombError("this model has no task: apply your own loss to .comb()")
        if isinstance(self._choice, Network):
            return self._choice
        return choose_network(self.task, self._choice, self.symmetry, samples=self._training_set)

    @cached_property
    def _instances(self) -> Instances:
        assert self.task is not None
        exact = self.task.exact_instances(self.symmetry)
        return exact or mixture(self.task.drawn(*self._training_set, unseen=False))

    def _recoupled(self, device: torch.device, dtype: torch.dtype) -> tuple[Any, list[Tensor]]:
        """The network, and for each entry of its padded teeth the place in `_flat`; 0 is a zero."""
        network = self._network.on_torch(
            device, dtype.to_complex() if self._network.is_complex else dtype
        )
        numbers = torch.arange(1, sum(self.lengths) + 1).split(self.lengths)
        numbered = self._comb_of(
            [n.view(-1, *shape) for n, shape in zip(numbers, self.places, strict=True)]
        )
        host = torch.device("cpu")
        return network, [
            padded_tooth(numbered, tooth, layout, host, torch.int64).to(device)
            for tooth, layout in enumerate(network.layouts)
        ]

    def _fidelity(self, point: Tensor) -> Tensor:
        if self._network.is_explicit:
            return average(self._comb(point), self._instances)[0]
        assert self.task is not None
        network, places = self.placed(self._recoupled)
        flat = torch.nn.functional.pad(self._flat(point), (1, 0))
        flat = flat.to(flat.dtype.to_complex()) if self._network.is_complex else flat
        noise = [self.task.live_noise] * is_torch(self.task.live_noise)
        return network.score([flat[index] for index in places], False, *noise)[0]

    def _flat(self, point: Tensor) -> Tensor:
        return torch.cat([stack.ravel() for stack in self._stacks(point)])

    def _free_matrices(self, point: Tensor) -> list[Tensor]:
        parts = zip(as_field(point, self.dtype).split(self.lengths), self.places, strict=True)
        return [part.reshape(-1, count * rows, columns) for part, (count, rows, columns) in parts]

    def _least_singular_values(self) -> Tensor:
        spectra = map(torch.linalg.svdvals, self._free_matrices(self.point))
        return torch.cat([levels[:, -1] / levels[:, 0] for levels in spectra])

    def _stacks(self, point: Tensor) -> list[Tensor]:
        pairs = zip(self._free_matrices(point), self.places, strict=True)
        return [_orthonormalised(free).unflatten(1, shape[:2]) for free, shape in pairs]

    def _comb(self, point: Tensor) -> Comb:
        return self._comb_of(self._stacks(point))

    def _comb_of(self, stacks: list[Tensor]) -> Comb:
        isometries: list[dict[Sector, Tensor]] = [{} for _ in range(self.symmetry.n + 1)]
        for places, stack in zip(self.places.values(), stacks, strict=True):
            for (tooth, sector), isometry in zip(places, stack.unbind(), strict=True):
                isometries[tooth][sector] = isometry
        return Comb(self.symmetry, [trusted_tooth(blocks, self.memory) for blocks in isometries])

    def comb(self) -> Comb:
        """The present comb, differentiable in the parameters.

        Returns:
            A `Comb` of torch tensors. Its `detached()` is on numpy.

        Example:
            >>> import tncomb
            >>> task = tncomb.make_task("inversion", d=2, n=1)
            >>> tncomb.fidelity(tncomb.IsometryModel(task).comb(), task).requires_grad
            True
        """
        self.require_full_rank()
        return self._comb(self.point)

    def losses(self, points: Tensor) -> Tensor:
        return 1 - torch.stack([self._fidelity(point) for point in points])

    def conditioned(self, points: Tensor, loss: float) -> Tensor:
        return as_parameters(torch.stack([self._flat(point) for point in points]))

    def comb_at(self, point: Tensor) -> Comb:
        return self._comb(point.to(in_double(point.dtype))).detached()

    def _embedded(self, comb: Comb, tooth: int, sector: Sector, shape: Shape) -> np.ndarray:
        """The comb's isometry inside a larger one. Added memory states get any completion."""
        chain, old = self.symmetry.chain, self.memory if tooth else 1
        matrix = np.zeros(shape, dtype=complex)
        if arrivals := comb.columns(tooth, sector):
            isometry = to_numpy(comb.isometry(tooth, sector))
            for departure, rows in comb.rows(tooth, sector).items():
                top = self.memory * chain.leaving(2 * tooth + 1, sector).index(departure)
                for arrival, columns in arrivals.items():
                    left = old * chain.arriving(2 * tooth, sector).index(arrival)
                    count, height, width = (block := isometry[:, rows, columns]).shape
                    matrix[:count, top : top + height, left : left + width] = block
        flat = matrix.reshape(-1, shape[2])
        flat = flat if flat.imag.any() else flat.real
        unused = ~flat.any(axis=0)
        flat[:, unused] = null_space(flat.conj().T)[:, : unused.sum()]
        return flat.ravel()

    def point_of(self, comb: Comb) -> Tensor:
        if comb.symmetry != self.symmetry:
            raise TncombError(f"the start must be a comb with {self.symmetry} and the same wires")
        self._require_fit(memory_to_hold(comb), comb.arrays)
        parts = [
            self._embedded(comb, *at, shape) for shape, ats in self.places.items() for at in ats
        ]
        return self._as_point(np.concatenate(parts))
