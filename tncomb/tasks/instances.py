"""What every task comes down to: a weighted list of queries and scores."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tncomb.support.arrays import Array, Backend, concatenate, is_torch


@dataclass(frozen=True, eq=False)
class Instances:
    """A comb scores Σ_b weights[b] Σ_s ⟨⟨S|J_b|S⟩⟩ / d_P², with S = scores[b, s] of shape [F, P].

    J_b is the Choi matrix that comes out when the slots hold `queries`, one stack of Kraus
    operators [b, k, out, in] for each. The weights sum to 1.

    If `is_tangent`, there are two: K, and i times its derivative. With `keeps_ways`, a walk
    remembers how each instance scores, and not only their sum.
    """

    weights: np.ndarray
    queries: list[Array]
    scores: np.ndarray
    is_tangent: bool = False
    keeps_ways: bool = False

    def __len__(self) -> int:
        return len(self.weights)

    def followed_by(self, noise: Array | None) -> "Instances":
        if noise is None:
            return self
        convert, queries = Backend(noise).convert, []
        noise = noise if is_torch(noise) else noise[noise.any(axis=(1, 2))]
        for stack in self.queries:
            products = convert(noise)[:, None] @ convert(stack)[:, None]
            queries.append(products.reshape(len(stack), -1, *stack.shape[2:]))
        return replace(self, queries=queries)

    def applied(self, subscripts: str, kraus: np.ndarray, states: np.ndarray) -> np.ndarray:
        """An einsum whose letter b is the instance. A derivative takes (K ψ, K ψ′ + K′ ψ)."""
        if not self.is_tangent:
            return np.einsum(subscripts, kraus, states, optimize=True)
        mixing = np.array([[kraus[0], 0 * kraus[0]], kraus[::-1]])
        own, rest = subscripts.split(",")
        taken, given = rest.split("->")
        return np.einsum(
            f"z{own},{taken}->{given.replace('b', 'z')}", mixing, states, optimize=True
        )

    def as_channels(self, kraus: np.ndarray) -> np.ndarray:
        """Completely positive maps [b, k, out, in] with the symmetry of a slot's queries."""
        return np.array([kraus[0], kraus[0] + 1j * kraus[1]]) if self.is_tangent else kraus

    def batches(self, size: int) -> Iterator["Instances"]:
        """Consecutive parts, which keep their weights."""
        for first in range(0, len(self), size):
            part = slice(first, first + size)
            yield Instances(self.weights[part], [q[part] for q in self.queries], self.scores[part])


def mixture(draws: Sequence[Instances], shares: Sequence[float] | None = None) -> Instances:
    """All instances of several draws, which by default are equally likely."""
    pairs = zip(draws, shares or [1 / len(draws)] * len(draws), strict=True)
    weights = np.concatenate([draw.weights * share for draw, share in pairs])
    slots = zip(*(draw.queries for draw in draws), strict=True)
    scores = np.concatenate([draw.scores for draw in draws])
    return Instances(weights, [concatenate(list(slot)) for slot in slots], scores)
