"""What `solve` will do with a question: a list of stages, and what they share."""

from dataclasses import dataclass, replace
from functools import cached_property

from tncomb.combs.symmetry import Symmetry
from tncomb.programs.solution import LONGEST_SECONDS, Size
from tncomb.questions.question import Question
from tncomb.questions.strategies import CONTROLLED_BOUND
from tncomb.reductions.networks import Network, WalkNetwork
from tncomb.reductions.reduction import Request, is_plain
from tncomb.solving import stages
from tncomb.solving.options import Options
from tncomb.solving.stages import Stage
from tncomb.walks.truncation import by_rule

_LONGEST_WIDER_SECONDS = 120  # it is loose, so it is worth less of a wait
_HURRIED_SECONDS = 5
_LONGEST_ANNEALED = 16  # queries, past which random starts do worse than a comb that is grown
_ROUGH_TRUNCATION = 1e-5  # enough to train by, where no gap has to close


@dataclass(frozen=True, eq=False)
class Plan:
    question: Question
    options: Options

    @cached_property
    def size(self) -> Size | None:
        """The SDP's, unless there is none, or its first steps show that it is far too large."""
        exists = self.question.reduction.sdp_symmetry is not None
        return self.question.size(self._affordable(LONGEST_SECONDS)) if exists else None

    @cached_property
    def can_bound(self) -> bool:
        """Whether the SDP is quick enough. It may still not fit in memory."""
        rays = self.question.strategy.is_trained and self.question.reduction.has_rays
        return rays or bool(self.size and self.size.seconds < self._affordable(LONGEST_SECONDS))

    @cached_property
    def stages(self) -> list[Stage]:
        ending = [stages.REPORT, *[stages.COMPACT] * bool(self.options.compact)]
        if not self.question.is_trained:
            return [stages.BOUND, stages.SDP_COMB, *ending]
        cheap = (
            self.options.bound and self.question.reduction.has_cheap_limit and not self.can_bound
        )
        bounds = [stages.WIDER_BOUND] * bool(self.wider) + [stages.CHEAP_BOUND] * cheap
        return [*self._search(), *bounds, *ending]

    def _affordable(self, seconds: float) -> float:
        """A limited memory seldom reaches a bound, so beside a cheap one others must be quick."""
        hurried = self.question.reduction.has_cheap_limit and not self.options.is_free
        return _HURRIED_SECONDS if hurried else seconds

    @cached_property
    def wider(self) -> Question | None:
        """Under noise the controlled SDP grows far more slowly, and it bounds every comb too."""
        question = self.question
        if not self.options.bound or self.can_bound or not question.reduction.is_noisy:
            return None
        wider = replace(question, strategy=CONTROLLED_BOUND, checkpoint=None)
        seconds = self._affordable(_LONGEST_WIDER_SECONDS)
        size = question.reduction.sdp_symmetry and wider.size(seconds)
        return wider if size and size.seconds < seconds else None

    def _search(self) -> list[Stage]:
        reduction, options, plan = self.question.reduction, self.options, []
        bound = [stages.BOUND] if options.bound and self.can_bound else []
        whole = options.truncate is None and options.network != "explicit"
        if reduction.noiseless is not None:
            plan.append(stages.NOISELESS_OPTIMUM)
        if whole and options.good_enough is None and reduction.promising_truncations():
            plan.append(stages.TRUNCATIONS)
        sdp = [stages.SDP_COMB] if bound and options.is_free and reduction.has_sdp_comb else []
        if sdp and options.start is None:
            plan, bound, sdp = [*plan, *bound, *sdp], [], []
        elif reduction.is_noisy:  # it is never exact, so nothing is saved by waiting
            plan, bound = plan + bound, []
        if reduction.is_annealed:
            given = [stages.GIVEN_START] * (options.start is not None)
            long = self._grows and self.symmetry.n > _LONGEST_ANNEALED
            fresh = [stages.GROWN] if long else [stages.FADING_NOISE, stages.RANDOM_STARTS]
            return [*plan, *given, *bound, *sdp, *fresh, stages.RAISED_MEMORY, stages.CARRY_ON]
        if options.start is not None or reduction.noiseless is not None:
            plan += [stages.GIVEN_START, *bound, *sdp, stages.RANDOM_STARTS]
        elif bound:
            plan += [stages.FIRST_START, *bound, stages.RANDOM_STARTS]
        else:
            plan.append(stages.RANDOM_STARTS)
        if self._grows:
            plan.append(stages.GROWN)
        if options.network != "explicit" and reduction.louder:
            plan.append(stages.FADING_NOISE)
        if whole and reduction.has_rays and bound:
            plan.append(stages.SDP_START)
        cut_short = reduction.is_noisy and options.memory is not None
        return [*plan, stages.RAISED_MEMORY, *[stages.CARRY_ON] * cut_short]

    @property
    def _grows(self) -> bool:
        """Teeth can be repeated if they have no symmetry, and all slots have one size."""
        symmetry, name = self.symmetry, self.question.reduction.network_name(self.options.network)
        long = symmetry.n >= 2 * stages.SHORTEST_GROWN and name == "explicit"
        dimensions = symmetry.chain.dimensions
        return long and is_plain(symmetry) and dimensions[1:-3] == dimensions[3:-1]

    @cached_property
    def symmetry(self) -> Symmetry:
        """That of the combs that are trained."""
        task, start = self.question.task, self.options.start
        if start is not None:
            return start.symmetry if task.admits(start.symmetry) else task.symmetry
        return self.question.reduction.free_symmetry if self.options.is_free else task.symmetry

    @cached_property
    def network(self) -> Network:
        """Built only if something is trained on it."""
        options, reduction = self.options, self.question.reduction
        if options.truncate is not None:
            keep = by_rule(options.truncate, self.symmetry.chain.origin)
            return WalkNetwork(self.symmetry, reduction.truncated(self.symmetry, keep))
        tolerance = None if stages.BOUND in self.stages else _ROUGH_TRUNCATION
        request = Request(options.network, tolerance, options.samples, options.seed, best_last=True)
        return reduction.network(self.symmetry, request)
