"""The base class of all reductions, which samples, and the one for any exact average."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.restriction import Restriction
from tncomb.combs.symmetry import Symmetry, plain_wire
from tncomb.networks.walks.compression import SizeCheck, compressed_walk
from tncomb.networks.walks.controlled import ControlledInstances, ControlledPropagator
from tncomb.networks.walks.instance_states import InstancePropagator
from tncomb.networks.walks.records import kraus_parts, merged
from tncomb.networks.walks.truncation import SectorFilter, truncated
from tncomb.networks.walks.walk import Outcome, Walk
from tncomb.questions.reductions.networks import ChainNetwork, ExplicitNetwork, Network, WalkNetwork
from tncomb.sdp.programs.sizes import Size, size_of
from tncomb.support.errors import TncombError, warn
from tncomb.tasks.instances import NO_KRAUS_FORM, Instances, mixture
from tncomb.tasks.task import AnyTask
from tncomb.tasks.young_form import YoungForm

NETWORKS = ("auto", "recoupled", "explicit")
_LABEL_BYTES = 1000
_NARROW_STRINGS = 32  # the most sequences of Kraus operators for which a noisy walk is quick
_SPANNING_SAMPLES = (64, 128, 256, 512, 1024, 2048)
_BUILT: WeakKeyDictionary[AnyTask, dict[Hashable, Any]] = WeakKeyDictionary()
Built = TypeVar("Built")


class Request(NamedTuple):
    """What a caller wants of a network.

    - `network` is one of `NETWORKS`.
    - `tolerance` is the probability that a noisy network may leave out.
    - `samples` and `seed` fix the random instances, if the average is not exact.
    - `best_last` lets training use Helstrom's measurement as the last tooth, if that applies.
    - `walk` is one that is built already, such as the SDP's, on which to score the comb.
    """

    network: str = "auto"
    tolerance: float | None = None
    samples: int = 256
    seed: int = 0
    best_last: bool = False
    walk: Walk | None = None


def restricted_network(name: str, restriction: Restriction) -> str:
    if restriction and name == "recoupled":
        raise TncombError("restricted teeth are trained on the explicit network only")
    return "explicit" if restriction else name


def is_plain(symmetry: Symmetry) -> bool:
    """Whether it has queries, and no symmetry at all."""
    return symmetry.n > 0 and all(wire == plain_wire(wire.dimension) for wire in {*symmetry.wires})


def walk_over(
    symmetry: Symmetry,
    instances: Instances,
    progress: bool | None = None,
    check: SizeCheck | None = None,
) -> Walk:
    return compressed_walk(InstancePropagator(symmetry.chain, instances), progress, check)


class Reduction:
    """A task's networks, its SDP and its size. This one samples the average, and so has no SDP."""

    name = "random samples"
    why_no_sdp = "the average is sampled"
    form: YoungForm | None = None
    """The task's closed form, if certificates and proofs support it."""
    discovers = False
    """Whether it uses a symmetry that the user did not declare."""

    def __init__(self, task: AnyTask, progress: bool | None = None) -> None:
        self.task, self.progress, self.is_noisy = task, progress, task.is_noisy

    @staticmethod
    def accepts(task: AnyTask) -> bool:
        return True

    def cached(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """The result of `build`, cached under the key for as long as the task lives."""
        if key not in (built := _BUILT.setdefault(self.task, {})):
            built[key] = build()
        return built[key]

    @property
    def sdp_symmetry(self) -> Symmetry | None:
        """The symmetry of the smallest SDP that bounds every comb. None if there is no SDP."""
        return None

    @property
    def free_symmetry(self) -> Symmetry:
        """The symmetry of trained combs, if their memory is not fixed."""
        return self.task.symmetry if self.task.is_uniform else self.task.residual_symmetry

    @property
    def is_tree(self) -> bool:
        """Whether each sector of its walk has one parent."""
        return False

    @property
    def has_rays(self) -> bool:
        """Whether the SDP's walk has one state in each sector, and is the one that is trained."""
        return False

    @property
    def found_symmetry(self) -> str:
        """The undeclared symmetry in words, if `sdp_symmetry` does not show it."""
        return ""

    @property
    def has_sdp_comb(self) -> bool:
        """Whether the SDP's solution, once it is there, is the quickest way to an optimal comb."""
        return not self.has_rays  # with rays training is quicker, and needs less memory

    def walk(self, symmetry: Symmetry | None = None, check: SizeCheck | None = None) -> Walk:
        """The walk for combs of this symmetry, by default `sdp_symmetry`.

        Under noise its widths grow exponentially with n.
        """
        raise self._no_bound

    @property
    def _no_bound(self) -> TncombError:
        return TncombError(f"{self.task} has no bound: that takes an exact Haar average")

    def _require_room(self, symmetry: Symmetry) -> None:
        """Refuses a task too long for RAM, before its many instances are listed."""
        job = f"a network of {self.task.n} queries"
        first = min(self.task.n // 50, 500)  # only the first teeth are counted, to keep this quick
        symmetry.chain.require_tensors(job, lambda _, labels: _LABEL_BYTES * labels, first)

    def exact(self, symmetry: Symmetry) -> Instances:
        self._require_room(symmetry)
        if (instances := self.task.detached().exact_instances(symmetry)) is None:
            raise self._no_bound
        return instances

    def controlled_propagator(
        self, symmetry: Symmetry, kinds: tuple[int, ...], split: bool
    ) -> ControlledPropagator:
        instances = self.exact(symmetry)
        queries = [instances.queries[kinds.index(kind)] for kind in range(len({*kinds}))]
        parts = [kraus_parts(query, split) for query in queries]
        return ControlledInstances(symmetry.chain, instances, kinds, parts)

    def size(self, check: SizeCheck | None = None) -> Size:
        return size_of(self.walk(None, check))

    def require_sectors(self) -> None:
        if self.is_noisy or self.task.bond > 1 or self.sdp_symmetry is None:
            raise TncombError(
                f"{self.task} has no sectors to truncate: that needs independent, noiseless "
                "queries and an exact average"
            )

    def truncated(self, symmetry: Symmetry, keep: SectorFilter) -> Walk:
        self.require_sectors()
        return truncated(self.walk(symmetry), keep)

    def promising_truncations(self) -> Iterator[SectorFilter] | None:
        """Ever larger sets of sectors that may hold an exact comb. None if not worth a try."""
        return None

    def network_name(self, network: str) -> str:
        """Under noise a walk is exponentially wide, so it is taken only on request."""
        return ("explicit" if self.is_noisy else "recoupled") if network == "auto" else network

    def _recoupled(self, symmetry: Symmetry, request: Request) -> Network:
        instances = self._instances(symmetry, request)
        return WalkNetwork(symmetry, walk_over(symmetry, instances, self.progress))

    def _instances(self, symmetry: Symmetry, request: Request) -> Instances:
        self._require_room(symmetry)
        exact = self.task.exact_instances(symmetry)
        return exact or mixture(self.task.drawn(request.samples, request.seed, unseen=False))

    def network(self, symmetry: Symmetry, request: Request) -> Network:
        if (name := self.network_name(request.network)) == "explicit":
            instances = self._instances(symmetry, request)
            if is_plain(symmetry) and instances.inputs is None:
                return ChainNetwork(symmetry, instances, request.best_last)
            return ExplicitNetwork(symmetry, instances)
        if name == "recoupled" and self.task.has_gradient:
            raise TncombError(
                f"{self.task} has no recoupled network that can carry the noise's gradient"
            )
        return self._recoupled(symmetry, request)

    def outcome(self, comb: Comb, request: Request) -> Outcome | None:
        """A comb's exact average, or None if it has to be sampled."""
        if request.walk is not None:
            return WalkNetwork(comb.symmetry, merged(request.walk)).outcome(comb)
        if comb.symmetry == self.task.symmetry and self.sdp_symmetry is not None:
            return self.network(comb.symmetry, request).outcome(comb)
        instances = self.task.exact_instances(comb.symmetry)
        return ExplicitNetwork(comb.symmetry, instances).outcome(comb) if instances else None

    def walk_of_comb(self, comb: Comb) -> Walk:
        """A walk that holds all that the task's queries reach in this comb, noise included."""
        symmetry, rows = comb.symmetry, 0
        if symmetry == self.task.symmetry and self.sdp_symmetry is not None:
            return self.walk(symmetry)
        if (instances := self.task.exact_instances(symmetry)) is not None:
            return walk_over(symmetry, instances)
        for samples in _SPANNING_SAMPLES:
            walk = walk_over(symmetry, mixture(self.task.drawn(samples, 0)))
            if rows == (rows := walk.row_offsets[-1]):  # twice the samples reached nothing new
                break
        else:
            warn(
                f"{samples} samples may not span the queries of {self.task}, so the compact "
                "circuit may score less than the comb"
            )
        return walk


class ByContraction(Reduction):
    """A process tensor has no purification, and so no walk."""

    name = "contraction with the process tensor"
    why_no_sdp = "a process tensor has no Kraus operators"

    @staticmethod
    def accepts(task: AnyTask) -> bool:
        return task.has_process_tensor

    @property
    def _no_bound(self) -> TncombError:
        return TncombError(f"{self.task} has no bound: {NO_KRAUS_FORM}")


class WithoutMemory(Reduction):
    """A code may keep no memory, which no SDP can demand."""

    name = "an encoder and a decoder"
    why_no_sdp = "a code has no memory, and an SDP allows any"

    @staticmethod
    def accepts(task: AnyTask) -> bool:
        return task.is_code


class OverInstances(Reduction):
    """Finitely many instances give the exact average, and each sector holds what they reach."""

    name = "a walk over the instances"

    @staticmethod
    def accepts(task: AnyTask) -> bool:
        return task.has_exact_average

    @property
    def sdp_symmetry(self) -> Symmetry:
        return self.task.residual_symmetry

    @property
    def has_rays(self) -> bool:
        is_trained_walk = not self.is_noisy and self.sdp_symmetry == self.task.symmetry
        return is_trained_walk and self.walk().has_rays

    def network_name(self, network: str) -> str:
        """A few noisy queries still make a narrow walk, which is quicker than the CG tensors."""
        task, noise = self.task, self.task.live_noise
        narrow = isinstance(noise, np.ndarray) and len(noise) ** task.n <= _NARROW_STRINGS
        if network == "auto" and task.is_uniform and narrow:
            return "recoupled"
        return super().network_name(network)

    def _built_walk(self, symmetry: Symmetry, check: SizeCheck | None) -> Walk:
        return walk_over(symmetry, self.exact(symmetry), self.progress, check)

    def walk(self, symmetry: Symmetry | None = None, check: SizeCheck | None = None) -> Walk:
        chosen = symmetry or self.sdp_symmetry
        return self.cached(chosen, lambda: self._built_walk(chosen, check))

    def _recoupled(self, symmetry: Symmetry, request: Request) -> Network:
        return WalkNetwork(symmetry, self.walk(symmetry))
