"""Trading an optimal comb for an equally good one with small ancillas."""

import time
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from tncomb.bounds.bound import sdp_symmetry
from tncomb.bounds.compaction import Compaction
from tncomb.bounds.optimal import comb_at
from tncomb.circuits.compact import compact
from tncomb.evaluation.choice import walk_of
from tncomb.io.comb_file import result_of
from tncomb.result import EXACT, Result
from tncomb.solving.plan import Plan
from tncomb.support.progress import announce, progress_bar

_WORK = 300_000  # rounds × the walk's rows
_LEAST_ROUNDS, _MOST_ROUNDS = 8, 800


def compacted(plan: Plan, result: Result) -> Result:
    """Ctrl-C keeps the smallest so far."""
    task, options, heralded = plan.task, plan.options, result.comb.heralded
    best = replace(result, ancilla=compact(result.comb, task).ancilla)
    if result.stop == "interrupted" or not task.n or (symmetry := sdp_symmetry(task)) is None:
        return best
    walk, exact = walk_of(task, symmetry), heralded or result.exact
    merit = result.probability if heralded else result.fidelity
    # The result may itself lie a little below the optimum, and must not fall further.
    tolerance = EXACT / 10 if exact and not heralded else options.tolerance / 100
    search = Compaction(symmetry, walk, exact, merit, options.seed).search(tolerance)
    rounds = int(
        np.clip(_WORK // (walk.row_offsets[-1] * walk.width**3), _LEAST_ROUNDS, _MOST_ROUNDS)
    )
    began = time.monotonic()
    with progress_bar("compacting", options.progress, rounds) as bar:
        try:
            for done, solution in enumerate(islice(search, rounds), start=1):
                if solution is not None:
                    found = result_of(plan.whole(comb_at(symmetry, solution, heralded)), task)
                    ancilla = compact(found.comb, task).ancilla
                    lost = result.fidelity - found.fidelity, result.probability - found.probability
                    if ancilla <= (best.ancilla or 0) and not any(
                        loss > tolerance for loss in lost
                    ):
                        figures: dict[str, Any] = {
                            "fidelity": min(found.fidelity, 1.0),
                            "probability": found.probability,
                        }
                        best = replace(
                            result, comb=found.comb, ancilla=ancilla, route="compact", **figures
                        )
                if done == _LEAST_ROUNDS:
                    announce(
                        f"compacting takes {rounds} rounds of SDPs",
                        (time.monotonic() - began) * (rounds / done - 1) / 2,
                        options.progress,
                    )
                bar.set_postfix_str(f"ancilla {best.ancilla}", refresh=False)
                bar.update()
        except KeyboardInterrupt:
            return replace(best, stop="interrupted")
    return best
