"""The stages of a plan. Each does one thing to a `Search`."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from tncomb.bounds.bound import bound_and_solution
from tncomb.combs.comb import Comb
from tncomb.evaluation.score import Score
from tncomb.programs.optimal import optimal_combs
from tncomb.reductions.networks import WalkNetwork
from tncomb.result import EXACT
from tncomb.solving.compacting import compacted
from tncomb.support.errors import TooLargeError

if TYPE_CHECKING:  # it imports torch, which a plan does without
    from tncomb.solving.search import Search


class Stage(NamedTuple):
    """A stage is skipped once the search is settled, unless it is `final`."""

    name: str
    purpose: str
    run: Callable[["Search"], None]
    final: bool = False


def _noiseless_optimum(search: "Search") -> None:
    question, task = search.plan.question, search.plan.question.reduction.noiseless
    assert task is not None
    options = replace(
        search.options,
        good_enough=None,
        bound=True,
        checkpoint=None,
        network="auto",
        start=None,
        compact=False,
    )
    clean = search.beside(replace(question, task=task), options)
    search.interrupted = clean.run().stop == "interrupted"
    search.offer(clean.comb, "noiseless optimum")
    fitting = (
        comb for comb in (clean.comb, clean.result.comb) if comb.symmetry == search.plan.symmetry
    )
    search.start = search.start or next(fitting, None)


def _truncations(search: "Search") -> None:
    reduction, symmetry, start = search.plan.question.reduction, search.plan.symmetry, search.start
    memory = search.options.memory or (start.memory if start else 1)
    for keep in reduction.promising_truncations() or ():
        starts = search.starts.on(WalkNetwork(symmetry, reduction.truncated(symmetry, keep)))
        search.descend(
            starts.from_comb(start, "given start", memory)
            if start
            else starts.random("truncated", memory)
        )
        start, search.settled = None, search.record.loss < EXACT / 10
        if search.settled:
            return


def _bound(search: "Search") -> None:
    question, path = search.plan.question, search.options.checkpoint
    search.keep()
    try:
        beside = None if path is None else f"{os.fspath(path)}.bound"
        search.bound, search.solution = bound_and_solution(question, checkpoint=beside)
    except TooLargeError:
        if question.merit.heralded:
            raise
    search.floor = None if search.solution is None else max(0.0, 1 - search.solution.limit)
    search.resume()


def _sdp_comb(search: "Search") -> None:
    """The comb with the least memory that closes the gap, or else the best."""
    question, options = search.plan.question, search.options
    found: list[tuple[bool, float, int, Comb]] = []
    if (solution := search.solution) is None or (
        symmetry := question.reduction.sdp_symmetry
    ) is None:
        return
    heralded, network = question.merit.heralded, WalkNetwork(symmetry, solution.walk)

    def nearly_exact(score: float) -> bool:
        return not heralded and search.goal < EXACT and EXACT / 2 < 1 - score < options.tolerance

    for comb in optimal_combs(symmetry, solution, heralded, options.memory):
        overlap, probability, _ = map(float, network.outcome(comb))
        sound = not heralded or probability - overlap <= EXACT * probability / 2 + 1e-20
        score = question.merit.score(Score(overlap, probability, 0.0))
        found.append((sound, score, -len(found), comb))
        closed = min(1, solution.limit) - score < options.tolerance / 2
        if sound and closed and not nearly_exact(score):
            break
    _, score, _, comb = max(found)
    search.offer(comb, "sdp")
    if nearly_exact(score) and symmetry == search.plan.symmetry:
        search.descend(search.starts.from_comb(comb, "sdp"))
    search.settled = True


def _given_start(search: "Search") -> None:
    if search.start is not None:
        search.descend(search.starts.from_comb(search.start, "given start"))


def _first_start(search: "Search") -> None:
    search.descend(next(search.restarts))


def _random_starts(search: "Search") -> None:
    search.descend_all(search.restarts)


def _sdp_start(search: "Search") -> None:
    if search.solution is not None:
        search.descend_all(search.starts.from_solution(search.solution))
        search.settled = True


def _raised_memory(search: "Search") -> None:
    for size in search.starts.sizes[1:]:
        before = search.record.loss
        search.descend_all(search.starts.raised(search.record, size))
        wanted = before * size.least_gain or search.options.tolerance
        if search.is_settled or (search.bound is None and search.record.loss > before - wanted):
            return


def _report(search: "Search") -> None:
    search.result = search.measured()
    search.keep(search.result)


def _compact(search: "Search") -> None:
    search.result = compacted(search.plan, search.result)


NOISELESS_OPTIMUM = Stage(
    "noiseless optimum", "solve the task without its noise", _noiseless_optimum
)
TRUNCATIONS = Stage("truncated", "seek an exact comb on a few of the sectors", _truncations)
BOUND = Stage("bound", "solve the SDP, if it fits in memory", _bound)
SDP_COMB = Stage("sdp", "read the optimal comb off the SDP, and stop", _sdp_comb)
GIVEN_START = Stage(
    "given start", "train from the start, or from the noiseless optimum", _given_start
)
FIRST_START = Stage(
    "first start", "train from random numbers, which may need no bound", _first_start
)
RANDOM_STARTS = Stage("restarts", "train from the other random starts", _random_starts)
SDP_START = Stage("sdp start", "train from the SDP's solution, and stop", _sdp_start)
RAISED_MEMORY = Stage("raised memory", "train ever larger combs", _raised_memory)
REPORT = Stage("report", "score the best comb afresh", _report, final=True)
COMPACT = Stage("compact", "seek an equally good comb with a smaller ancilla", _compact, final=True)
