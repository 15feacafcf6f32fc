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

    With `inputs`, isometries [b, P, R], only their ranges are fed in, and R takes P's place in J_b
    and in the scores. If `late`, the last slot is no query, but hands over a state.

    If `is_tangent`, there are two: K, and i times its derivative. With `keeps_ways`, a walk
    remembers how each instance scores, and not only their sum.
    """

    weights: np.ndarray
    queries: list[Array]
    scores: np.ndarray
    inputs: np.ndarray | None = None
    late: bool = False
    is_tangent: bool = False
    keeps_ways: bool = False

    def __len__(self) -> int:
        return len(self.weights)

    def followed_by(self, noise: Array | None) -> "Instances":
        if noise is None:
            return self
        convert, queries = Backend(noise).convert, []
        noise = noise if is_torch(noise) else noise[noise.any(axis=(1, 2))]
        for stack in self.queries[: -1 if self.late else None]:
            products = convert(noise)[:, None] @ convert(stack)[:, None]
            queries.append(products.reshape(len(stack), -1, *stack.shape[2:]))
        return replace(self, queries=queries + self.queries[len(queries) :])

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
            queries, inputs = [q[part] for q in self.queries], self.inputs
            inputs = None if inputs is None else inputs[part]
            yield Instances(self.weights[part], queries, self.scores[part], inputs, self.late)


def mixture(draws: Sequence[Instances], shares: Sequence[float] | None = None) -> Instances:
    """All instances of several draws, which by default are equally likely."""
    pairs = zip(draws, shares or [1 / len(draws)] * len(draws), strict=True)
    weights = np.concatenate([draw.weights * share for draw, share in pairs])
    slots = zip(*(draw.queries for draw in draws), strict=True)
    scores = np.concatenate([draw.scores for draw in draws])
    given = [draw.inputs for draw in draws if draw.inputs is not None]
    queries, inputs = (
        [concatenate(list(slot)) for slot in slots],
        np.concatenate(given) if given else None,
    )
    return Instances(weights, queries, scores, inputs, draws[0].late)
