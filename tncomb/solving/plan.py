"""What `solve` will do with a task. The network and the bound are chosen here, once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tncomb.bounds.bound import sdp_sizes, sdp_symmetry
from tncomb.bounds.solution import estimated_seconds
from tncomb.combs.comb import Comb
from tncomb.combs.repeats import with_repeats, without_repeats
from tncomb.combs.symmetry import Symmetry
from tncomb.evaluation.choice import Network, choose_network, is_invariant, walk_of
from tncomb.support.files import PathLike
from tncomb.tasks.task import Task

_LONGEST_SDP_SECONDS = 900
_ROUGH_TRUNCATION = 1e-5  # enough to train by, where no gap has to close


@dataclass(frozen=True)
class Options:
    """The arguments of `solve`, checked."""

    memory: int | None = None
    restarts: int | None = None
    seed: int = 0
    device: Any = "cpu"
    dtype: Any = None
    tolerance: float = 1e-8
    target: float | None = None
    samples: int = 256
    recompute: bool = False
    bound: bool = True
    network: str = "auto"
    start: Comb | None = None
    checkpoint: PathLike | None = None
    progress: bool | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    task: Task
    options: Options

    @cached_property
    def has_rays(self) -> bool:
        task = self.task
        if task.is_noisy or not task.is_exact:
            return False
        single = sdp_symmetry(task) == task.symmetry
        return single and walk_of(task, task.symmetry, self.options.progress).has_rays

    @cached_property
    def bounded(self) -> bool:
        """Whether the SDP will be solved, if it fits in memory."""
        if not self.options.bound or (symmetry := sdp_symmetry(self.task)) is None:
            return False
        if self.has_rays:
            return True
        sizes = sdp_sizes(self.task, symmetry, self.options.progress)
        return estimated_seconds(sizes) < _LONGEST_SDP_SECONDS

    @property
    def _is_free(self) -> bool:
        """Whether the comb may have any memory, and come from anywhere."""
        return self.options.memory is None and self.options.network != "explicit"

    @property
    def takes_sdp_comb(self) -> bool:
        """With rays training is quicker than the SDP, and gives a comb with less memory."""
        return self._is_free and self.bounded and not self.has_rays

    @cached_property
    def symmetry(self) -> Symmetry:
        """That of the combs that are trained."""
        if (start := self.options.start) is not None and start.symmetry != self.task.symmetry:
            return (
                start.symmetry
                if start.symmetry == self.task.lossless_symmetry
                else self.task.symmetry
            )
        if self._is_free and start is None and is_invariant(self.task):
            return without_repeats(self.task.symmetry)
        return self.task.symmetry

    @cached_property
    def network(self) -> Network:
        options = self.options
        return choose_network(
            self.task,
            options.network,
            self.symmetry,
            tolerance=None if self.bounded else _ROUGH_TRUNCATION,
            samples=(options.samples, options.seed),
            progress=options.progress,
        )

    def whole(self, comb: Comb) -> Comb:
        """A trained comb or the SDP's, on the task's own wires."""
        reduced = comb.symmetry == without_repeats(self.task.symmetry)
        return with_repeats(comb, self.task.symmetry) if reduced else comb
