"""Taking the comb from the SDP's solution, with no training."""

from dataclasses import replace

from tncomb.bounds.bound import Bound, sdp_symmetry, solution_of
from tncomb.bounds.optimal import optimal_combs
from tncomb.combs.comb import Comb
from tncomb.evaluation.choice import Network
from tncomb.evaluation.score import recoupled_score
from tncomb.io.comb_file import result_of
from tncomb.result import EXACT, Result
from tncomb.solving.plan import Plan


def sdp_comb(plan: Plan, found: Bound) -> tuple[Comb, float]:
    """The comb with the least memory that closes the gap, or else the best; and its merit."""
    solution, symmetry = solution_of(found), sdp_symmetry(plan.task)
    assert solution is not None and symmetry is not None
    heralded = found.merit == "probability"
    candidates: list[tuple[bool, float, int, Comb]] = []
    for comb in optimal_combs(symmetry, solution, heralded, plan.options.memory):
        overlap, probability, _ = map(
            float, recoupled_score(comb, Network(symmetry, solution.walk))
        )
        sound = not heralded or probability - overlap <= EXACT * probability / 2 + 1e-20
        candidates.append((sound, probability if heralded else overlap, -len(candidates), comb))
        if sound and found.upper_bound - candidates[-1][1] < plan.options.tolerance / 2:
            break
    _, merit, _, comb = max(candidates)
    return comb, merit


def heralded_result(plan: Plan, found: Bound) -> Result:
    """The success probability is a minimum over sectors, which gradients handle badly."""
    result = result_of(plan.whole(sdp_comb(plan, found)[0]), plan.task, "sdp")
    closed = found.upper_bound - result.probability < plan.options.tolerance
    stop = "gap closed" if closed else "stalled"
    return replace(result, upper_bound=found.upper_bound, bound=found, stop=stop)
