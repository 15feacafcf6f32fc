"""Checking the queries that a user hands to the explicit network."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tncomb.combs.symmetry import Symmetry
from tncomb.support.arrays import Array, Backend, as_number_array, is_torch, to_numpy
from tncomb.support.errors import TncombError
from tncomb.tasks.noise import require_channel

Queries = Array | Sequence[Array]


def _require_unitary(query: Array, slot: int, shape: tuple[int, int]) -> Array:
    values = as_number_array(query, f"query {slot}")
    if values.ndim not in (2, 3) or values.shape[-2:] != shape or not values.size:
        raise TncombError(
            f"query {slot} must have shape {shape} or (batch, {shape[0]}, {shape[1]}), "
            f"not {values.shape}"
        )
    error = abs(values.conj().swapaxes(-1, -2) @ values - np.eye(shape[1])).max()
    single = to_numpy(query).dtype in (np.float32, np.complex64)
    # Finite differences of a gradient check must still pass for unitary.
    if error > (1e-5 if single or getattr(query, "requires_grad", False) else 1e-8):
        raise TncombError(f"query {slot} is not unitary: |U†U - 1| reaches {error:.1e}")
    return query if is_torch(query) else values


def _is_one_matrix(queries: Sequence[Array]) -> bool:
    """A nested list of numbers, as opposed to a list with one matrix for each slot."""
    depth, first = 0, queries
    while isinstance(first, list | tuple) and first:
        depth, first = depth + 1, first[0]
    return bool(queries) and depth + getattr(first, "ndim", 0) < 3


def as_kraus_slots(
    symmetry: Symmetry, queries: Queries, noise: ArrayLike | None
) -> tuple[list[Array], int | None]:
    """Kraus operators [batch, k, out, in] for each slot, and the batch size if there is one."""
    sizes = symmetry.chain.dimensions
    shapes = [(sizes[2 * slot + 2], sizes[2 * slot + 1]) for slot in range(symmetry.n)]
    if isinstance(queries, list | tuple) and not _is_one_matrix(queries):
        if len(queries) != symmetry.n:
            raise TncombError(f"the comb has {symmetry.n} slots, but {len(queries)} queries came")
        given = list(queries)
    else:
        given = [queries] * symmetry.n
    slots = [_require_unitary(q, k + 1, shapes[k]) for k, q in enumerate(given)]
    batches = {len(query) for query in slots or [queries] if getattr(query, "ndim", 0) == 3}
    if len(batches) > 1:
        raise TncombError(f"the slots have different batch sizes: {sorted(batches)}")
    stacks = [query.reshape(-1, 1, *query.shape[-2:]) for query in slots]
    if noise is not None:
        backend = Backend(*stacks)
        kraus = backend.convert(require_channel(noise, {rows for rows, _ in shapes}))
        stacks = [kraus @ backend.convert(stack) for stack in stacks]
    return stacks, next(iter(batches), None)
