"""What `solve` will do with a task. The network and the bound are chosen here, once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tncomb.bounds.bound import TooSlowError, sdp_symmetry, sdp_walk
from tncomb.bounds.solution import estimated_seconds, stage_sizes
from tncomb.combs.comb import Comb
from tncomb.combs.repeats import with_repeats, without_repeats
from tncomb.combs.symmetry import Symmetry
from tncomb.evaluation.choice import Network, choose_network, is_invariant, truncated_walk, walk_of
from tncomb.recoupled.truncation import by_rule, first_rows_within
from tncomb.recoupled.young import estimate_sectors, promising_first_rows, require_young_memory
from tncomb.support.errors import TooLargeError
from tncomb.support.files import PathLike
from tncomb.tasks.task import AnyTask

_LONGEST_SDP_SECONDS = 900
_SMALL_WALK = 2000  # sectors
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
    truncate: Callable[..., object] | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    task: AnyTask
    options: Options

    @cached_property
    def has_rays(self) -> bool:
        task = self.task
        if task.box_form is not None or task.is_noisy or not task.is_exact:
            return task.box_form is not None
        single = sdp_symmetry(task) == task.symmetry
        return single and walk_of(task, task.symmetry, self.options.progress).has_rays

    @cached_property
    def bounded(self) -> bool:
        """Whether the SDP will be solved, if it fits in memory."""
        if not self.options.bound or (symmetry := sdp_symmetry(self.task)) is None:
            return False
        if self.has_rays:
            return True
        try:
            walk = sdp_walk(self.task, symmetry, self.options.progress, _LONGEST_SDP_SECONDS)
        except (TooSlowError, TooLargeError):
            return False
        return estimated_seconds(stage_sizes(walk)) < _LONGEST_SDP_SECONDS

    @property
    def _is_free(self) -> bool:
        """Whether the comb may have any memory, and come from anywhere."""
        options = self.options
        return options.memory is None and options.truncate is None and options.network != "explicit"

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
                if start.symmetry == self.task.residual_symmetry
                else self.task.symmetry
            )
        if self._is_free and start is None and is_invariant(self.task):
            return without_repeats(self.task.symmetry)
        if self._is_free and start is None and not self.task.is_uniform:
            return self.task.residual_symmetry
        return self.task.symmetry

    @cached_property
    def network(self) -> Network:
        options = self.options
        if options.truncate is not None:
            keep = by_rule(options.truncate, self.symmetry.chain.origin)
            return Network(
                self.symmetry, truncated_walk(self.task, self.symmetry, keep, options.progress)
            )
        return choose_network(
            self.task,
            options.network,
            self.symmetry,
            tolerance=None if self.bounded else _ROUGH_TRUNCATION,
            samples=(options.samples, options.seed),
            progress=options.progress,
        )

    @property
    def expects_exact(self) -> bool:
        """Whether a truncated walk is worth a try. A wrong guess costs only that try."""
        form, options, n = self.task.box_form, self.options, self.task.n
        if (
            form is None
            or form[2]
            or options.truncate
            or options.target
            or options.network == "explicit"
        ):
            return False
        d, sign, _ = form
        return (n > d * d if sign > 0 else n >= 2.3 * d) and estimate_sectors(d, n) > _SMALL_WALK

    def truncations(self) -> Iterator[Network]:
        """Ever wider walks that may hold an exact comb."""
        if self.expects_exact and (form := self.task.box_form):
            for length in promising_first_rows(form[0], self.task.n, form[1]):
                require_young_memory(form[0], self.task.n, length)
                walk = truncated_walk(self.task, self.symmetry, first_rows_within(length))
                yield Network(self.symmetry, walk)

    def whole(self, comb: Comb) -> Comb:
        """A trained comb or the SDP's, on the task's own wires."""
        reduced = comb.symmetry == without_repeats(self.task.symmetry)
        return with_repeats(comb, self.task.symmetry) if reduced else comb
