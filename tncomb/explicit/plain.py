"""The explicit network of a comb with no symmetry: a chain of density matrices, for training.

A state is ρ[start, instance, (wire, memory)², reference²]. All teeth of one shape act in a few
batched products, so the cost is linear in n, and small.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import torch
from torch import Tensor

from tncomb.combs.comb import Comb
from tncomb.combs.layout import StackLayout
from tncomb.combs.tooth import Tooth
from tncomb.support.arrays import Array, is_torch, to_numpy
from tncomb.tasks.instances import Instances

_MULTIPLIED_OUT, _AS_MATRICES = 4, 8  # the largest wire × memory for each way to take some steps


def _superoperator(kraus: Tensor) -> Tensor:
    """Σ_k K ⊗ conj(K), from [..., k, out, in] to [..., out², in²]."""
    *batch, _, rows, columns = kraus.shape
    flat = kraus.flatten(-2)
    products = (flat.mT @ flat.conj()).view(*batch, rows, columns, rows, columns)
    return products.transpose(-3, -2).reshape(*batch, rows**2, columns**2)


def _through(kraus: Tensor, state: Tensor) -> Tensor:
    """Σ_k K ρ K†, for K[..., k, out, in] and ρ[..., in², reference²]."""
    count, rows, columns = kraus.shape[-3:]
    half = kraus.flatten(-3, -2) @ state.reshape(*state.shape[:-2], columns, -1)
    half = half.unflatten(-2, (count, rows)).transpose(-3, -2).unflatten(-1, (columns, -1))
    other = kraus.conj().transpose(-3, -2).flatten(-2).unsqueeze(-3)
    return (other @ half.flatten(-3, -2)).flatten(-3, -2)


def _run(steps: Tensor, state: Tensor) -> Tensor:
    """Applies the channels with Kraus operators [start, instance, step, k, out, in] in turn."""
    if (size := max(steps.shape[-2:])) > _AS_MATRICES:
        for kraus in steps.unbind(2):
            state = _through(kraus, state)
        return state
    matrices = _superoperator(steps)
    # Multiplying neighbours costs more arithmetic, but halves the number of calls each time.
    while size <= _MULTIPLIED_OUT and (count := matrices.shape[2]) > 3:
        if count % 2:
            first, matrices = matrices.split([1, count - 1], 2)
            state = first.squeeze(2) @ state
        earlier, later = matrices.unflatten(2, (-1, 2)).unbind(3)
        matrices = later @ earlier
    for matrix in matrices.unbind(2):
        state = matrix @ state
    return state


def _binary_rewards(instances: Instances) -> np.ndarray | None:
    """What each instance gains from each of two answers [b, 2], if that is all that scores."""
    if instances.scores.shape[2:] != (2, 1):
        return None
    effects = np.einsum("bsf,bsg->bfg", instances.scores[..., 0], instances.scores[..., 0].conj())
    rewards = effects.diagonal(0, 1, 2).real * instances.weights[:, None]
    return None if effects[:, 0, 1].any() else rewards


class PlainNetwork:
    """With `best_last`, a choice between two answers is Helstrom's, whatever the last tooth is."""

    def __init__(
        self,
        layout: StackLayout,
        instances: Instances,
        best_last: bool,
        device: torch.device,
        dtype: torch.dtype,
    ) -> None:
        def tensor(array: Array) -> Tensor:
            return (array if is_torch(array) else torch.tensor(array)).to(device, self.dtype)

        def widened(stack: Array) -> Tensor:
            return torch.kron(tensor(stack).contiguous(), tensor(np.eye(layout.memory)[None, None]))

        self.dtype, self.layout, queries = dtype.to_complex(), layout, instances.queries
        # Two channels on either side of the true one stand for it and its derivative.
        self.shift = torch.finfo(dtype).eps ** 0.25 if instances.is_tangent else 0.0
        if self.shift:
            sides = np.array([[1, -1j * self.shift], [1, 1j * self.shift]])
            queries = [np.tensordot(sides, pair, 1) for pair in queries]
        own = list(layout.places.values())
        self.place = {t: (k, at) for k, teeth in enumerate(own) for at, (t, _) in enumerate(teeth)}
        # A step is a query and the tooth after it. Those of a run lie side by side in one stack.
        steps = groupby(range(1, len(queries)), lambda t: (self.place[t][0], queries[t - 1].shape))
        self.runs = [
            (self.place[run[0]], torch.stack([widened(queries[t - 1]) for t in run], 1))
            for run in ([*teeth] for _, teeth in steps)
        ]
        self.last_query = widened(queries[-1])
        self.scores = tensor(
            instances.scores.conj() * instances.weights[:, None, None, None] ** 0.5
        )
        rewards = _binary_rewards(instances) if best_last else None
        self.advantages = None if rewards is None else tensor(rewards[:, 0] - rewards[:, 1])
        self.base = 0.0 if rewards is None else float(rewards[:, 1].sum())

    def _tooth(self, stacks: Sequence[Tensor], tooth: int) -> Tensor:
        stack, at = self.place[tooth]
        return stacks[stack][:, at].to(self.dtype)

    def _final_state(self, stacks: Sequence[Tensor]) -> Tensor:
        state = _superoperator(self._tooth(stacks, 0))[:, None]
        for (stack, first), queries in self.runs:
            teeth = stacks[stack][:, first : first + queries.shape[1]].to(self.dtype)
            steps = teeth.flatten(-3, -2)[:, None, :, None] @ queries
            state = _run(steps.view(*steps.shape[:3], -1, teeth.shape[-2], steps.shape[-1]), state)
        return _through(self.last_query, state)

    def _advantage(self, state: Tensor) -> Tensor:
        """Answering 0 on a state v, and not 1, gains ⟨v|this|v⟩."""
        assert self.advantages is not None
        size = self.last_query.shape[-2]
        return (self.advantages @ state[..., 0]).unflatten(-1, (size, size))

    def _information(self, state: Tensor) -> Tensor:
        """(2 Tr ρ′L - Tr ρL²) / 4. It is stationary in L, so no gradient meets an eigenvector."""
        size = self.last_query.shape[-2]
        ahead, behind = state[..., 0].unflatten(-1, (size, size)).unbind(1)
        mean, slope = (ahead + behind) / 2, (ahead - behind) / (2 * self.shift)
        with torch.no_grad():
            levels, vectors = torch.linalg.eigh(mean.nan_to_num())
            sums = (levels[:, None] + levels[:, :, None]).abs() + self.shift**3
            logarithmic = vectors @ (2 * vectors.mH @ slope @ vectors / sums) @ vectors.mH
            square = logarithmic @ logarithmic
        return (2 * slope * logarithmic.mT - mean * square.mT).real.sum((1, 2)) / 4

    def __call__(self, stacks: Sequence[Tensor]) -> Tensor:
        """The scores [start], from stacks [start, tooth, k, out, in]."""
        state = self._final_state(stacks)
        if self.shift:
            return self._information(state)
        if self.advantages is not None:
            return self.base + torch.linalg.eigvalsh(self._advantage(state)).clamp(min=0).sum(-1)
        last, (*_, answers, size) = self._tooth(stacks, self.layout.symmetry.n), self.scores.shape
        # G[(k, m, s), in, r] = Σ_f conj(S[s, f, r]) T[k, (f, m), in] scores Tr G ρ G† / d_P².
        rows = torch.einsum("bsfr,akfmi->abkmsir", self.scores, last.unflatten(2, (answers, -1)))
        return (_superoperator(rows.flatten(2, 4)) * state).real.sum((1, 2, 3)) / size**2

    def completed(self, stacks: Sequence[Tensor], comb: Comb) -> Comb:
        """The comb of one start's stacks, with the last tooth that it was scored by."""
        if self.advantages is None:
            return comb
        levels, vectors = np.linalg.eigh(to_numpy(self._advantage(self._final_state(stacks))[0]))
        rows, memory = vectors.conj().T, self.layout.memory
        answers = [rows[levels > 0], rows[levels <= 0]]
        height = memory * -(-max(map(len, answers)) // memory)
        padded = [np.pad(own, ((0, height - len(own)), (0, 0))) for own in answers]
        last = np.hstack([own.reshape(-1, memory, len(rows)) for own in padded])
        return Comb(
            comb.symmetry, [*comb.teeth[:-1], Tooth({comb.symmetry.chain.origin: last}, memory)]
        )
