"""Virtual inversion through `variable`, beside the unreduced problem. Both use Clarabel."""

from collections.abc import Iterator

import numpy as np

import tncomb
from benchmarks.measure import ONE_THREAD, Figures, job, seconds


def reduced(d: int, n: int, repeats: int) -> Figures:
    """From the task's name to the optimum."""
    import cvxpy as cp

    values = []

    def solve() -> None:
        task = tncomb.make_task("inversion", d, n)
        plus, minus = (tncomb.variable(task, normalised=False) for _ in range(2))
        exact = plus.outputs[0] - minus.outputs[0] == plus.targets[0]
        cost = cp.Minimize(plus.weight + minus.weight)
        problem = cp.Problem(cost, [*plus.constraints, *minus.constraints, exact])
        values.append(problem.solve(cp.CLARABEL))

    tncomb.variable(tncomb.make_task("inversion", 2, 1))  # imports
    return {"seconds": seconds(solve, repeats), "value": values[0]}


def unreduced(n: int) -> Figures:
    """Two real qubit combs. Their difference is exact if its average fidelity is 1, since any
    virtual comb can be twirled."""
    import cvxpy as cp

    from tests import reference, unreduced

    problem = unreduced.averaged(reference.TARGETS["inversion"], n, *unreduced.qubit_design(n + 1))

    def solve() -> None:
        combs, weights, constraints = (
            [cp.Variable(problem.omega.shape, PSD=True) for _ in "+-"],
            [],
            [],
        )
        for part in combs:
            for wires in range(2 * n + 2, 0, -2):
                traced = cp.partial_trace(part, [2 ** (wires - 1), 2], 1)
                part = cp.partial_trace(traced, [2 ** (wires - 2), 2], 1) / 2
                constraints.append(traced == cp.kron(part, np.eye(2)))
            weights.append(cp.sum(part))
        fidelity = cp.sum(cp.multiply(combs[0] - combs[1], problem.omega))
        constraints += [fidelity == 1, weights[0] - weights[1] == 1]
        values.append(cp.Problem(cp.Minimize(sum(weights)), constraints).solve(cp.CLARABEL))

    values: list[float] = []
    return {"seconds": seconds(solve), "value": values[0]}


def virtual() -> Iterator[Figures]:
    ours = job("virtual.reduced", 2, 2, 5, environment=ONE_THREAD)
    theirs = job("virtual.unreduced", 2, environment=ONE_THREAD)
    yield {"problem": "unreduced", "d": 2, "n": 2} | theirs
    yield {
        "problem": "reduced",
        "d": 2,
        "n": 2,
        **ours,
        "ratio": theirs["seconds"] / ours["seconds"],
    }
    yield {"problem": "reduced", "d": 3, "n": 7} | job(
        "virtual.reduced", 3, 7, 1, environment=ONE_THREAD
    )
