"""Contracting a comb's quimb network in the order of time, which needs no search."""

import re
from collections.abc import Iterator, Sequence
from functools import partialmethod
from math import prod
from typing import Any

import opt_einsum
from quimb.tensor import Tensor, TensorNetwork

from tncomb.support.arrays import is_torch
from tncomb.support.memory import require_memory
from tncomb.support.progress import announce

Path = list[tuple[int, ...]]
_WITHIN_TOOTH = ("QUERY", "CG", "ISOMETRY", "DUAL_CG")  # query k comes just before tooth k
_MOST_FOR_GREEDY, _LARGEST_STATE = 200, 1e12  # tensors, and entries
_BYTES_PER_ENTRY, _KEPT_FOR_GRADIENTS, _PRODUCTS_PER_SECOND = 32, 4, 2e9
_ADVICE = (
    "every sector is padded into one array here. tncomb.output_channel contracts the same circuit "
    "block by block, and tncomb.fidelity reaches much further"
)


def _time(tensor: Tensor) -> tuple[float, int]:
    """Its tooth, and its place within that. The target, and a user's own tensors, come last."""
    numbers = [
        int(found[1])
        for tag in tensor.tags
        if (found := re.fullmatch(r"(?:TOOTH|QUERY)(\d+)", tag))
    ]
    places = [place for place, kind in enumerate(_WITHIN_TOOTH) if kind in tensor.tags]
    return max(numbers, default=float("inf")), max(places, default=0)


def _as_path(sweeps: Sequence[Sequence[int]], count: int) -> Path:
    """Contracts the tensors of each sweep one after another, and then the sweeps likewise.

    In a path, a pair of tensors leaves the list, and their product joins its end.
    """
    live, path = list(range(count)), Path()

    def product(tensors: Sequence[int]) -> int:
        so_far, *rest = tensors
        for tensor in rest:
            path.append((live.index(so_far), live.index(tensor)))
            live.remove(so_far)
            live.remove(tensor)
            live.append(so_far := count + len(path))
        return so_far

    product([product(sweep) for sweep in sweeps if sweep])
    return path


def _paths(network: TensorNetwork) -> Iterator[Path | str]:
    tensors = network.tensors
    in_time = sorted(range(len(tensors)), key=lambda k: _time(tensors[k]))
    # A density matrix goes from tooth to tooth. Its size does not grow with the Kraus indices.
    yield _as_path([in_time], len(tensors))
    # The comb and its conjugate go apart, as pure states, and meet at the end.
    sides = [[k for k in in_time if ("BRA" in tensors[k].tags) == bra] for bra in (False, True)]
    ket, bra = ({index for k in side for index in tensors[k].inds} for side in sides)
    if bra and prod(map(network.ind_size, ket & bra)) < _LARGEST_STATE:
        yield _as_path(sides, len(tensors))
    if len(tensors) <= _MOST_FOR_GREEDY:  # with large registers and much noise, neither is best
        yield "greedy"


def cheapest_path(network: TensorNetwork, outputs: Sequence[str] | None = None) -> Path:
    equation, shapes = network.get_equation(outputs), [tensor.shape for tensor in network]
    plans = (
        opt_einsum.contract_path(equation, *shapes, shapes=True, optimize=path)
        for path in _paths(network)
    )
    path, _ = min(plans, key=lambda plan: plan[1].opt_cost)
    return list(path)


class CombNetwork(TensorNetwork):
    """`contract` follows the `cheapest_path` by default, and first checks that it fits in RAM."""

    def combine(self, other: Any, **options: Any) -> "CombNetwork":
        """What `&` and `|` call."""
        return CombNetwork(super().combine(other, **options), virtual=True)

    def _checked_tree(self, outputs: Sequence[str], optimize: Any) -> Any:
        entries = prod(map(self.ind_size, outputs))
        require_memory(
            16 * entries,
            "the result of this network",
            "fill its slots, close it, or use tncomb.output_channel",
        )
        optimize = cheapest_path(self, outputs) if optimize is None else optimize
        tree = self.contraction_tree(optimize, outputs)
        learns = any(is_torch(array) and array.requires_grad for array in self.arrays)
        size = _BYTES_PER_ENTRY * tree.peak_size() * (_KEPT_FOR_GRADIENTS if learns else 1)
        require_memory(size, "contracting this network", _ADVICE)
        products = tree.contraction_cost()
        announce(f"the network has {products:.0e} products", products / _PRODUCTS_PER_SECOND, None)
        return tree

    def contract(
        self,
        tags: Any = ...,
        output_inds: Any = None,
        optimize: Any = None,
        *more: Any,
        **options: Any,
    ) -> Any:
        is_whole = (tags is ... or tags is all) and self.num_tensors > 1
        if is_whole and not more and options.get("max_bond") is None:
            output_inds = tuple(self.outer_inds() if output_inds is None else output_inds)
            if options.get("get") is None:
                optimize = self._checked_tree(output_inds, optimize)
            elif optimize is None:
                optimize = cheapest_path(self, output_inds)
        return super().contract(tags, output_inds, optimize, *more, **options)

    contract_ = partialmethod(contract, inplace=True)
