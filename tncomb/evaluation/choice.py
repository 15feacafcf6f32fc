"""Which network a task has. This is the one place that decides it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from tncomb.combs.symmetry import Symmetry
from tncomb.recoupled.compression import Watch, compressed_walk
from tncomb.recoupled.environment import Passages, noiseless_passages, noisy_passages
from tncomb.recoupled.instance_carrier import InstanceCarrier
from tncomb.recoupled.invariant_carrier import InvariantCarrier
from tncomb.recoupled.transitions import Level, Transitions, require_room, transitions
from tncomb.recoupled.truncation import Keep, truncated
from tncomb.recoupled.walk import Walk
from tncomb.recoupled.young import require_young_memory, young_walk
from tncomb.support.errors import TncombError, require_choice
from tncomb.support.memory import require_memory
from tncomb.tasks.group_task import Task
from tncomb.tasks.instances import Instances, mixture
from tncomb.tasks.task import AnyTask

if TYPE_CHECKING:
    import torch

    from tncomb.recoupled.noisy import NoisyNetwork
    from tncomb.recoupled.pure import PureNetwork

NETWORKS = ("auto", "recoupled", "explicit")
NEGLIGIBLE = 1e-13
"""A probability that the noisy network always may leave out."""
LOOSEST = 1e-4
_FINER = (1e-6, 1e-8, 1e-10, NEGLIGIBLE)
_QUICK_ENTRIES = 7e5  # in the density matrices, at a tolerance below the loosest

_BUILT: WeakKeyDictionary[AnyTask, dict[Any, Any]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Network:
    """How to score combs of one symmetry: on a `walk`, on `noisy` transitions, or explicitly."""

    symmetry: Symmetry
    walk: Walk | None = None
    noisy: Transitions | None = None

    @property
    def is_explicit(self) -> bool:
        return self.walk is None and self.noisy is None

    @property
    def has_rays(self) -> bool:
        return self.walk is not None and self.walk.has_rays

    @property
    def is_complex(self) -> bool:
        return (recoupled := self.walk or self.noisy) is None or recoupled.is_complex

    @property
    def is_truncated(self) -> bool:
        return self.noisy is not None and self.noisy.passages.dropped > 0

    def on_torch(
        self, device: "torch.device", dtype: "torch.dtype"
    ) -> "PureNetwork | NoisyNetwork":
        from tncomb.recoupled.noisy import NoisyNetwork  # importing torch takes seconds
        from tncomb.recoupled.pure import PureNetwork

        if self.noisy is not None:
            return NoisyNetwork(self.noisy, device, dtype)
        assert self.walk is not None
        return PureNetwork(self.walk, self.symmetry.chain, device, dtype)


@lru_cache(maxsize=2)
def _young_walk(d: int, sign: int, polynomial: bool, n: int, special: bool) -> Walk:
    require_young_memory(d, n)
    return young_walk(d, n, sign, polynomial, special)


def forget_networks() -> None:
    _BUILT.clear()
    _young_walk.cache_clear()


def is_invariant(task: AnyTask) -> bool:
    """Whether one instance, the identity, is enough, and leaves a symmetric state."""
    return (
        isinstance(task, Task)
        and task.is_uniform
        and task.noise_is_covariant
        and (task.box_form is not None or task.fixes_identity)
    )


def _transitions(
    task: AnyTask, symmetry: Symmetry, passages: Passages, progress: bool | None
) -> Transitions:
    whole = None if symmetry.wires[0] == task.symmetry.wires[0] else task.symmetry.chain.reps[0]
    return transitions(symmetry.chain, passages, whole, progress)


def _invariant_walk(
    task: AnyTask, symmetry: Symmetry, progress: bool | None, watch: Watch | None
) -> Walk:
    require_room(chain := symmetry.chain)
    noise = task.noise
    passages = noiseless_passages(chain) if noise is None else noisy_passages(chain, noise, 0.0)
    carrier = InvariantCarrier(_transitions(task, symmetry, passages, progress))
    return compressed_walk(carrier, progress, watch)


def walk_of(
    task: AnyTask, symmetry: Symmetry, progress: bool | None = None, watch: Watch | None = None
) -> Walk:
    """The walk of a task with an exact average. Under noise its widths grow exponentially.

    `symmetry` is the task's lossless one, or for an invariant task that of its distinct irreps.
    """
    if (form := task.box_form) is not None:
        return _young_walk(*form, task.n, task.young_form is None)
    built = _BUILT.setdefault(task, {})
    if symmetry not in built and is_invariant(task):
        # Fewer queries give the same first steps, and show a hopeless width before it is paid for.
        for n in range(3, task.n) if watch and task.noise is not None else ():
            _invariant_walk(task, symmetry.shortened(n), progress, watch)
        built[symmetry] = _invariant_walk(task, symmetry, progress, watch)
    elif symmetry not in built:
        instances = task.detached().exact_instances(symmetry)
        assert instances is not None
        built[symmetry] = compressed_walk(
            InstanceCarrier(symmetry.chain, instances), progress, watch
        )
    return built[symmetry]


def truncated_walk(
    task: AnyTask, symmetry: Symmetry, keep: Keep, progress: bool | None = None
) -> Walk:
    if task.is_noisy or not task.is_exact:
        raise TncombError(
            f"a truncation needs noiseless queries and an exact average, unlike {task}"
        )
    if (form := task.box_form) is None:
        return truncated(walk_of(task, symmetry, progress), keep)
    d, sign, polynomial = form
    return young_walk(d, task.n, sign, polynomial, task.young_form is None, keep)


def walk_over(symmetry: Symmetry, instances: Instances, progress: bool | None = None) -> Walk:
    return compressed_walk(InstanceCarrier(symmetry.chain, instances), progress)


def _entries(symmetry: Symmetry, passages: Passages) -> float:
    n, chain = symmetry.n, symmetry.chain
    owners = Level(chain, n, passages.irreps(n)).owners.values()
    return float(sum((len(own) * chain.dimensions[1]) ** 2 for own in owners))


def _affordable_passages(task: AnyTask, symmetry: Symmetry, noise: np.ndarray) -> Passages:
    """The most accurate that is quick, or else the loosest."""
    chosen = noisy_passages(symmetry.chain, noise, LOOSEST)
    for tolerance in _FINER:
        if _entries(symmetry, chosen) > _QUICK_ENTRIES:
            break
        finer = noisy_passages(symmetry.chain, noise, tolerance)
        if _entries(symmetry, finer) > _QUICK_ENTRIES:
            break
        chosen = finer
    return chosen


def _noisy(
    task: AnyTask, symmetry: Symmetry, tolerance: float | None, progress: bool | None
) -> Transitions:
    built, noise = _BUILT.setdefault(task, {}), task.noise
    assert noise is not None
    if (key := (symmetry, tolerance)) not in built:
        require_room(symmetry.chain)
        if tolerance is None:
            passages = _affordable_passages(task, symmetry, noise)
        else:
            passages = noisy_passages(symmetry.chain, noise, tolerance)
        require_memory(48 * _entries(symmetry, passages), "the noisy recoupled network")
        built[key] = _transitions(task, symmetry, passages, progress)
    return built[key]


def choose_network(
    task: AnyTask,
    network: str = "auto",
    symmetry: Symmetry | None = None,
    *,
    tolerance: float | None = None,
    samples: tuple[int, int] | None = None,
    progress: bool | None = None,
) -> Network:
    """`samples` is the (count, seed) of a training set, for a task whose average is sampled."""
    network, symmetry = require_choice("network", network, NETWORKS), symmetry or task.symmetry
    if network == "explicit":
        return Network(symmetry)
    if task.noise is not None and is_invariant(task):
        return Network(symmetry, noisy=_noisy(task, symmetry, tolerance, progress))
    if not task.is_noisy or (network == "recoupled" and task.live_noise is task.noise):
        if task.is_exact:
            return Network(symmetry, walk_of(task, symmetry, progress))
        if samples is not None:
            return Network(
                symmetry, walk_over(symmetry, mixture(task.drawn(*samples, unseen=False)), progress)
            )
    if network == "recoupled":
        raise TncombError(f"{task} has no recoupled network that can carry the noise's gradient")
    return Network(symmetry)


def require_rays(task: AnyTask, purpose: str, keep: Keep | None = None) -> Walk:
    walk = None
    if not task.is_noisy and task.is_exact:
        walk = (
            walk_of(task, task.symmetry)
            if keep is None
            else truncated_walk(task, task.symmetry, keep)
        )
    if walk is None or not walk.has_rays:
        raise TncombError(
            f"{purpose} needs a recoupled network with one state in each sector, which {task} does "
            "not have: that takes noiseless queries, a reversing or preserving target, and a wire "
            "that fuses without multiplicity. An IsometryModel takes every task"
        )
    return walk
