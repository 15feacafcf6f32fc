"""The explicit network as a quimb `TensorNetwork`. quimb is imported only when one is made."""

from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.holder import comb_with_teeth
from tncomb.networks.explicit.queries import Queries, as_slots, leaves_late_slot
from tncomb.support.arrays import Array, Backend, is_torch, runs
from tncomb.support.calls import checked, job
from tncomb.support.errors import TncombError, require_type
from tncomb.support.inputs import Matrix, as_array, exact_unitary
from tncomb.support.memory import require_memory
from tncomb.tasks.instances import NO_KRAUS_FORM

if TYPE_CHECKING:
    from quimb.tensor import Tensor, TensorNetwork

    from tncomb import Result


def _isometry_tensor(comb: Comb, tooth: int, edges: tuple[int, int], backend: Backend) -> Array:
    """[old memory, edge in, edge out, new memory, kraus]. A memory index includes its sector."""
    chain, layouts, sizes = comb.symmetry.chain, [], []
    for side in (tooth - 1, tooth):
        sectors = chain.sectors(2 * side + 2)
        lengths = [comb.memory_after(side, sector) for sector in sectors]
        layouts.append(dict(zip(sectors, runs(lengths), strict=True)))
        sizes.append(sum(lengths))
    isometries = {s: backend.convert(comb.isometry(tooth, s)) for s in comb.sectors(tooth)}
    shape = (sizes[0], *edges, sizes[1], max(map(len, isometries.values())))
    require_memory(16 * np.prod(shape, dtype=float), f"tooth {tooth} as one tensor")
    tensor = backend.zeros(*shape)
    for sector, isometry in isometries.items():
        for arrival, columns in comb.columns(tooth, sector).items():
            edge_in = chain.leaving(2 * tooth, arrival.source).index(arrival)
            for departure, rows in comb.rows(tooth, sector).items():
                edge_out = chain.leaving(2 * tooth + 1, sector).index(departure)
                old, new = layouts[0][arrival.source], layouts[1][departure.target]
                block = isometry[:, rows, columns].swapaxes(0, 2)
                tensor[old, edge_in, edge_out, new, : len(isometry)] = block
    return tensor


def _slots(
    comb: Comb, queries: Queries | None, noise: Matrix | None
) -> tuple[list[Array], int | None, bool]:
    """The queries, the size of their batch, and whether the slot of a late input stays open."""
    if queries is None:
        if noise is not None:
            raise TncombError("noise follows the queries, so it needs some")
        return [], None, False
    is_late = leaves_late_slot(comb.symmetry, queries)
    filled, batch = as_slots(comb.symmetry.shortened(comb.n - is_late), queries, noise)
    if filled.influence:
        raise TncombError(NO_KRAUS_FORM)
    slots = [query if is_torch(query) else query.copy() for query in filled.queries]
    return slots, batch, is_late


def _teeth(comb: Comb, backend: Backend, is_late: bool) -> list["Tensor"]:
    from quimb.tensor import Tensor

    chain, names, tensors = comb.symmetry.chain, comb.symmetry.wire_names, []
    for wire, name in enumerate(names):
        old, new = (chain.leg_size(level, chain.legs[wire]) for level in (wire, wire + 1))
        size = 16 * old * new * chain.dimensions[wire] ** 2
        require_memory(
            size, f"the dense CG tensor of wire {name}", "use output_channel or fidelity"
        )
    for tooth in range(comb.n + 1):
        wires = (2 * tooth, 2 * tooth + 1)
        arrays = [chain.padded_tensor(wire, emit=bool(wire % 2)) for wire in wires]
        for wire, array, tag in zip(wires, arrays, ("CG", "DUAL_CG"), strict=True):
            leg, height = "GH"[chain.legs[wire]], chain.legs[:wire].count(chain.legs[wire])
            after = f"{leg}{height + 1}" if chain.legs[wire] in chain.legs[wire + 1 :] else leg
            indices = (f"{leg}{height}", names[wire], f"e{wire}", after)
            tensors.append(Tensor(backend.convert(array), indices, (tag, f"TOOTH{tooth}")))
        array = _isometry_tensor(comb, tooth, (arrays[0].shape[2], arrays[1].shape[2]), backend)
        after = "memory" if tooth == comb.n else f"m{tooth + 1}"
        bonds = (f"m{tooth}", f"e{wires[0]}", f"e{wires[1]}", after, f"k{tooth}")
        tensors.append(Tensor(array, bonds, ("ISOMETRY", f"TOOTH{tooth}")))
    # A late input comes out of the last slot, and takes the place of the trivial P.
    trivial, renamed = {"G0", "H0", "m0", *["P", f"I{comb.n}"] * is_late}, {f"O{comb.n}": "P"}
    tensors = [t.isel(dict.fromkeys(trivial & {*t.inds}, 0)) for t in tensors]
    return [t.reindex(renamed) for t in tensors] if is_late else tensors


def _query(slot: int, array: Array, batch: list[str]) -> "Tensor":
    """From an array [*batch, bath after, bath before, kraus, out, in]."""
    from quimb.tensor import Tensor

    hidden = [f"bath{slot}", f"bath{slot - 1}", f"noise{slot}"]
    query = Tensor(array, [*batch, *hidden, f"O{slot}", f"I{slot}"], ("QUERY", f"QUERY{slot}"))
    return query.isel({index: 0 for index in hidden if query.ind_size(index) == 1})


@job
def tensor_network(
    comb: "Comb | Result", queries: Queries | None = None, *, noise: Matrix | None = None
) -> "TensorNetwork":
    """The comb's purification, with all sectors of a tensor padded into one array.

    Its `contract` follows `contraction_path`, and refuses beforehand what is too large.

    Args:
        comb: any small comb, or its `Result`.
        queries: as for `output_channel`. Without them the slots stay open.
        noise: as for `output_channel`.

    Returns:
        A quimb `TensorNetwork`, with the tags CG, ISOMETRY, DUAL_CG, QUERY and TOOTHk. The wires P,
        I1, O1, ..., F are open unless a query joins them. So are the discarded indices: `k0`, ...,
        `memory`, and the register's legs `G` and `H`. Batched queries add the open index `batch`,
        and a noisy query in slot k the index `noise{k}`, which runs over its Kraus operators.
        If the queries share a bath, `bath{k}` joins slot k to the next. `memory` runs over the
        last sectors, and within each, a heralded comb's first state announces success.

    Example:
        >>> import numpy as np, tncomb
        >>> tncomb.tensor_network(tncomb.solve("inversion", d=2, n=1).comb, np.eye(2)).num_tensors
        7
    """
    from tncomb.networks.explicit.paths import CombNetwork

    slots, batch, is_late = _slots(comb := comb_with_teeth(comb), queries, noise)
    tensors = _teeth(comb, backend := comb.backend(*slots), is_late)
    batched = [slot for slot, kraus in enumerate(slots, start=1) if len(kraus) == batch]
    # quimb sums over an index on two tensors, so each query hands the batch on to the next.
    handed = [f"batch{slot}" for slot in batched[:-1]] + ["batch"]
    for slot, kraus in enumerate(slots, start=1):
        shared = handed[: batched.index(slot) + 1][-2:] if slot in batched else []
        array = backend.convert(kraus if shared else kraus[0])
        if len(shared) == 2:
            require_memory(16 * len(batched) * len(array) * prod(array.shape), "batched queries")
            array = backend.convert(np.eye(len(array)))[:, :, *[None] * 5] * array
        tensors.append(_query(slot, array, shared))
    return CombNetwork(tensors)


def _last_memory(comb: Comb) -> np.ndarray:
    """[(sector, memory), memory]. The register tells the last sectors apart, so the index need not.

    Of a heralded comb, it keeps only the state that announces success.
    """
    sizes = [comb.memory_after(comb.n, s) for s in comb.symmetry.chain.sectors(2 * comb.n + 2)]
    return np.vstack([np.eye(size, 1 if comb.heralded else max(sizes)) for size in sizes])


def _target(target: Matrix, past: int, future: int, batch: int | None) -> Array:
    matrix = as_array(target, "the target")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    shape = tuple(matrix.shape)
    if (
        shape[-2:] != (future, past)
        or len(shape) > 3
        or (batch and shape[:-2] not in ((), (batch,)))
    ):
        raise TncombError(
            f"the target must have shape {future, past}, or one such matrix for each query of a "
            f"batch, not {shape}"
        )
    return exact_unitary(matrix, "the target").conj() / past


@job
def closed_network(
    comb: "Comb | Result",
    queries: Queries | None = None,
    *,
    noise: Matrix | None = None,
    target: Matrix | None = None,
) -> "TensorNetwork":
    """The `tensor_network` joined to its complex conjugate, along all that the comb discards.

    Args:
        comb: any small comb, or its `Result`. Of a heralded one only the success counts, so
            its fidelity comes multiplied by its probability.
        queries: as for `output_channel`. Without them the slots stay open.
        noise: as for `output_channel`.
        target: a unitary, an isometry [F, P] or a ket, or a batch of matrices. It closes P and F.

    Returns:
        A quimb `TensorNetwork`, whose two halves have the tags KET and BRA. The bra's indices end
        in a star. It contracts to the output's Choi matrix, with the indices P, F, P* and F*, or
        with a target to the fidelity, as a complex number. A `batch` stays open. The batched
        tensors share the hyper-index `sample`, so quimb's other functions may need `output_inds`.

    Example:
        >>> import numpy as np, tncomb
        >>> comb, gate = tncomb.solve("inversion", d=2, n=1), np.diag([1, 1j])
        >>> network = tncomb.closed_network(comb, gate, target=gate.conj())
        >>> round(float(network.contract().real), 10)
        0.5
    """
    from quimb.tensor import Tensor

    from tncomb.networks.explicit.paths import CombNetwork

    slots, batch, is_late = _slots(comb := comb_with_teeth(comb), queries, noise)
    sizes = comb.symmetry.chain.dimensions
    scores = [] if target is None else [_target(target, sizes[-2 * is_late], sizes[-1], batch)]
    *ket, last = _teeth(comb, backend := comb.backend(*slots, *scores), is_late)
    merging = Tensor(backend.convert(_last_memory(comb) + 0j), ("memory", "discarded"))
    ket.append((last @ merging).reindex({"discarded": "memory"}))
    for slot, kraus in enumerate(slots, start=1):
        shared = ["sample"] * (len(kraus) == batch)
        ket.append(_query(slot, backend.convert(kraus if shared else kraus[0]), shared))
    discarded = {*CombNetwork(ket).outer_inds()} - {*comb.symmetry.wire_names, "sample"}
    # Indices of size 1 would pile up in a long comb, past the axes that an array can have.
    ket = [t.isel({i: 0 for i in discarded & {*t.inds} if t.ind_size(i) == 1}) for t in ket]
    for score in scores:
        ket.append(Tensor(backend.convert(score), ("sample", "F", "P")[-score.ndim :], "TARGET"))
        batch = len(score) if score.ndim == 3 else batch
    starred = {index: f"{index}*" for t in ket for index in {*t.inds} - discarded - {"sample"}}
    bra = [tensor.conj().reindex(starred) for tensor in ket]
    for tensors, tag in ((ket, "KET"), (bra, "BRA")):
        for tensor in tensors:
            tensor.add_tag(tag)
    network = CombNetwork([*ket, *bra])
    if batch:  # quimb sums over an index that tensors share, so an identity leads it out
        indices = ["sample"] * ("sample" in network.ind_map) + ["batch"]
        array = np.eye(batch) if len(indices) == 2 else np.ones(batch)
        network &= Tensor(backend.convert(array), indices, "BATCH")
    return network


@checked
def contraction_path(network: Any) -> list[tuple[int, ...]]:
    """An order in which to contract a comb's network, found with no search.

    It follows the teeth, with a density matrix, or with a pure state and then its conjugate. For a
    short comb it is opt_einsum's greedy order, if that is cheaper still.

    Args:
        network: what `tensor_network` or `closed_network` gave, with any tensors of your own.

    Returns:
        A path for opt_einsum, or for the argument `optimize` of quimb's functions.

    Example:
        >>> import numpy as np, tncomb
        >>> network = tncomb.tensor_network(tncomb.solve("inversion", d=2, n=1), np.eye(2))
        >>> len(tncomb.contraction_path(network))
        6
    """
    from quimb.tensor import TensorNetwork

    from tncomb.networks.explicit.paths import cheapest_path

    require_type("network", network, TensorNetwork)
    return cheapest_path(network) if network.num_tensors > 1 else []
