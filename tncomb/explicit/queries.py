"""Checking the queries that a user hands to the explicit network."""

from tncomb.combs.symmetry import Symmetry
from tncomb.support.arrays import Array, Backend
from tncomb.support.channels import as_noise
from tncomb.support.errors import TncombError
from tncomb.support.foreign import require_one_order
from tncomb.support.inputs import (
    TOLERANCE,
    Matrix,
    as_array,
    exact_kraus,
    exact_unitary,
    isometry_defect,
)

Queries = Matrix
"""One matrix or batch for all slots, or a list with one for each."""


def _as_matrix(query: Array) -> Array:
    return query[:, None] if query.ndim == 1 else query


def _one_for_each_slot(symmetry: Symmetry, queries: Queries) -> list[Array] | None:
    """None unless this is a list of queries, as opposed to a list of rows."""
    if not isinstance(queries, list | tuple):
        return None
    require_one_order(queries)
    parts = [as_array(query, f"query {slot}") for slot, query in enumerate(queries, start=1)]
    only_states = {*symmetry.chain.dimensions[1:-1:2]} == {1}
    are_rows = (part.ndim < 2 and not (only_states and tuple(part.shape) > (1,)) for part in parts)
    return None if parts and all(are_rows) else list(map(_as_matrix, parts))


def _is_channel(query: Array) -> bool:
    """Σ K†K is 1 for Kraus operators, and k for a batch of k unitaries."""
    stacked = query.reshape(-1, query.shape[-1])
    return query.ndim == 3 and len(query) > 1 and isometry_defect(stacked) <= TOLERANCE


def as_kraus_slots(
    symmetry: Symmetry, queries: Queries, noise: Matrix | None
) -> tuple[list[Array], int | None]:
    """Kraus operators [batch, k, out, in] for each slot, and the batch size if there is one."""
    sizes = symmetry.chain.dimensions
    shapes = [(sizes[2 * slot + 2], sizes[2 * slot + 1]) for slot in range(symmetry.n)]
    given = _one_for_each_slot(symmetry, queries)
    if given is not None and len(given) != symmetry.n:
        raise TncombError(f"the comb has {symmetry.n} slots, but {len(given)} queries came")
    distinct = [_as_matrix(as_array(queries, "the query"))] if given is None else given
    for slot, shape in enumerate(shapes):
        found = tuple(distinct[slot % len(distinct)].shape)
        if len(found) not in (2, 3) or found[-2:] != shape or 0 in found:
            wanted = f"{shape} or (batch, {shape[0]}, {shape[1]})"
            raise TncombError(f"query {slot + 1} must have shape {wanted}, not {found}")
    batches = {len(query) for query in distinct if query.ndim == 3 and not _is_channel(query)}
    if len(batches) > 1:
        raise TncombError(f"the slots have different batch sizes: {sorted(batches)}")
    stacks = [
        exact_kraus(query, f"query {slot}")[None]
        if _is_channel(query)
        else exact_unitary(query, f"query {slot}").reshape(-1, 1, *query.shape[-2:])
        for slot, query in enumerate(distinct[: symmetry.n], start=1)
    ]
    if noise is not None:
        kraus = as_noise(noise, {rows for rows, _ in shapes})
        backend = Backend(kraus, *stacks)
        stacks = [
            (backend.convert(kraus)[:, None] @ backend.convert(stack)[:, None]).reshape(
                len(stack), -1, *stack.shape[2:]
            )
            for stack in stacks
        ]
    return stacks * symmetry.n if given is None else stacks, next(iter(batches), None)


def leaves_late_slot(symmetry: Symmetry, queries: Queries) -> bool:
    """Whether P is trivial, the last slot takes a state, and these queries have none for it."""
    sizes = symmetry.chain.dimensions
    if not symmetry.n or sizes[0] > 1 or sizes[-3] > 1:
        return False
    if (given := _one_for_each_slot(symmetry, queries)) is not None:
        return len(given) == symmetry.n - 1
    return tuple(_as_matrix(as_array(queries, "the query")).shape[-1:]) != (1,)
