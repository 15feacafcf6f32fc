"""Probabilistic exact protocols."""

from dataclasses import replace

from tncomb.bounds.bound import bound, solution_of
from tncomb.io.comb_file import result_of
from tncomb.recoupled.rays import comb_from_rays
from tncomb.result import Result
from tncomb.tasks.task import Task


def solve_heralded(task: Task, memory: int | None, tolerance: float) -> Result:
    """The success probability is a minimum over sectors, which gradients handle badly. So the
    comb is the SDP's own solution, with the least memory that closes the gap."""
    found = bound(task, merit="probability")
    solution, results = solution_of(found), []
    assert solution is not None
    for size in [memory] if memory else range(1, solution.largest_rank + 1):
        comb = comb_from_rays(task.symmetry, solution.walk, solution.rays(size), heralded=True)
        results.append(result_of(comb, task, "sdp"))
        if found.upper_bound - results[-1].probability < tolerance / 2:
            break
    best = max(results, key=lambda result: result.probability)
    stop = "gap closed" if found.upper_bound - best.probability < tolerance else "stalled"
    return replace(best, upper_bound=found.upper_bound, bound=found, stop=stop)
