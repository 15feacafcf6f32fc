"""Strategies with no fixed order, beside the unreduced SDP in cvxpy."""

from collections.abc import Iterator

import tncomb
from benchmarks.measure import ONE_THREAD, Figures, job, seconds


def reduced(d: int, n: int, strength: float, repeats: int) -> Figures:
    from tncomb.combs.process import symmetric_paths

    tncomb.solve("conjugation", 2, 1, strategy="general")  # imports
    results = []

    def solve() -> None:
        symmetric_paths.cache_clear()
        noise = tncomb.depolarising(d, strength) if strength else None
        task = tncomb.make_task("inversion", d, n, noise=noise)
        results.append(tncomb.solve(task, strategy="general", progress=False))

    return {"seconds": seconds(solve, repeats), "value": results[0].value, "gap": results[0].gap}


def unreduced(n: int, settings: Figures) -> Figures:
    """By SCS, to 1e-9. Building Ω is not timed."""
    from tests import reference, unreduced

    problem = unreduced.averaged(reference.TARGETS["inversion"], n, *unreduced.qubit_design(n + 1))
    values = []
    elapsed = seconds(lambda: values.append(problem.optimum("general", **settings)))
    return {"seconds": elapsed, "value": values[0]}


def orders() -> Iterator[Figures]:
    ours = job("orders.reduced", 2, 3, 0, 5, environment=ONE_THREAD)
    yield {"d": 2, "n": 3} | ours
    for name, settings in (("default", {"scale": 0.1, "adaptive_scale": True}), ("tuned", {})):
        theirs = job("orders.unreduced", 3, settings, environment=ONE_THREAD)
        yield {"unreduced": name, **theirs, "ratio": theirs["seconds"] / ours["seconds"]}
    for d, n, strength in ((3, 7, 0), (2, 12, 0.05)):
        run = job("orders.reduced", d, n, strength, 1, environment=ONE_THREAD)
        yield {"d": d, "n": n, "depolarising": strength} | run
