"""The arguments of `solve` that say how, and not what."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from tncomb.combs.holder import comb_or_process
from tncomb.combs.process import NO_TEETH
from tncomb.combs.restriction import UNRESTRICTED, FixedTeeth, Restriction, checked_names
from tncomb.questions.question import Question
from tncomb.questions.reductions.reduction import NETWORKS, restricted_network
from tncomb.questions.strategies import Strategy
from tncomb.solving.results.result_file import load
from tncomb.support.errors import TncombError, require_choice, require_integer
from tncomb.support.files import PathLike, require_writable

NEEDS_MEMORY = "restricted or fixed teeth need a memory; memory=1 is no ancilla"


@dataclass(frozen=True)
class Options:
    """The arguments of `solve`, which documents them.

    `checked_options` converts `target` and `tolerance` from the merit's units to scores from 0 to
    1, and puts the whole `Restriction` in `teeth`.
    """

    memory: int | None = None
    seed: int = 0
    bound: bool = True
    network: str = "auto"
    device: Any = "cpu"
    dtype: Any = None
    restarts: int | None = None
    tolerance: float = 1e-8
    target: float | None = None
    start: Any = None
    samples: int = 256
    recompute: bool = False
    checkpoint: PathLike | None = None
    truncate: Callable[..., object] | None = None
    compact: bool = False
    teeth: Any = None
    fixed: FixedTeeth = None

    @property
    def is_free(self) -> bool:
        """Whether the user left the comb unrestricted, so that it may be read off the SDP."""
        return self.memory is None and self.truncate is None and self.network != "explicit"


def require_untrained(strategy: Strategy, asks_for_training: bool) -> None:
    if asks_for_training and not strategy.is_trained:
        raise TncombError(
            f"a {strategy.name} strategy comes from the SDP, so it needs the bound, and has no use "
            "for a memory, a network, a target, a start, a checkpoint or a truncation"
        )


def _require_compatible(question: Question, options: Options) -> None:
    for_training = (options.target, options.start, options.checkpoint, options.truncate)
    if question.merit.heralded and (not options.bound or any(for_training)):
        raise TncombError(
            f"merit {question.merit.name!r} takes its comb from the SDP, so it needs the bound, "
            "and has no use for a target, a start, a checkpoint or a truncation"
        )
    needs_only_sdp = options.bound and options.is_free and not any(for_training)
    require_untrained(question.strategy, not needs_only_sdp)
    if options.compact:
        question.merit.require_linear("compact", "give a memory to limit the ancilla")
    if options.compact and not question.strategy.has_teeth:
        raise TncombError(f"compact seeks small teeth, but {NO_TEETH}")
    if options.compact and (options.memory or options.truncate):
        raise TncombError(
            "compact chooses among all optimal combs, so it has no use for a memory or a truncation"
        )
    is_rule = callable(options.truncate) and options.network != "explicit"
    if options.truncate is not None and not is_rule:
        raise TncombError(
            "truncate must be a function of a sector's labels, on the recoupled network"
        )
    if is_rule:
        question.reduction.require_sectors()


def _restriction(question: Question, options: Options) -> Restriction:
    if options.memory is None:
        if checked_names(options.teeth) or options.fixed is not None:
            raise TncombError(NEEDS_MEMORY)
        return UNRESTRICTED
    found = question.merit.restriction(question.task, options.memory, options.teeth, options.fixed)
    if found and not question.is_trained:
        raise TncombError(
            f"restricted teeth, fixed teeth and codes are trained, but a {question.strategy.name} "
            f"strategy for the {question.merit.title(question.task)} comes from the SDP"
        )
    return found


def checked_options(question: Question, unchecked: Options) -> Options:
    """Validates the options. If a checkpoint exists, its comb replaces `start`."""
    memory, restarts, task = unchecked.memory, unchecked.restarts, question.task
    memory = 1 if memory is None and task.is_code else memory
    options = replace(
        unchecked,
        seed=require_integer("seed", unchecked.seed, 0),
        samples=require_integer("samples", unchecked.samples, 2),
        memory=None if memory is None else require_integer("memory", memory, 1),
        restarts=None if restarts is None else require_integer("restarts", restarts, 1),
        network=require_choice("network", unchecked.network, NETWORKS),
        tolerance=question.tolerance_of(unchecked.tolerance),
        target=None if unchecked.target is None else question.score_of(unchecked.target),
    )
    if options.target == 0:
        raise TncombError("tolerance and target must lie between 0 and 1")
    options = replace(options, teeth=_restriction(question, options))
    options = replace(options, network=restricted_network(options.network, options.teeth))
    _require_compatible(question, options)
    start = None if options.start is None else comb_or_process(options.start, "start")
    if options.checkpoint is not None:
        require_writable(options.checkpoint)
        start = load(options.checkpoint, task).comb if os.path.exists(options.checkpoint) else start
    if start is None:
        return options
    return replace(options, start=question.merit.as_start(start.with_teeth(), task))
