"""The SDP of each strategy on the whole wires P I1 O1 ... In On F. Nothing here calls tncomb.

A process matrix W scores Tr WΩ. In the dual, N_K is a matrix on P and on the slots in the set K.
It minimises Tr N_∅ with N_all ⊗ 1_F ⪰ Ω, and a strategy only says how the N_K are joined.

General qubit inversion with three queries is `qubit_optimum("inversion", 3, "general")`.
"""

from itertools import combinations, product
from math import prod
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from tests import reference

STRATEGIES = ("parallel", "sequential", "controlled", "general")


class Problem(NamedTuple):
    """Tr WΩ is the score, and Tr W·miss the chance that something comes out and does not score."""

    omega: np.ndarray
    dimensions: tuple
    miss: np.ndarray

    def optimum(self, strategy, merit="fidelity", **options):
        miss = {"fidelity": None, "probability": self.miss}[merit]
        return optimum(self.omega, self.dimensions, strategy, miss=miss, **options)


def _stack(operators):
    operators = np.asarray(operators)
    return operators.reshape(-1, *operators.shape[-2:])


def _real_if_it_is(matrix):
    return matrix.real if abs(matrix.imag).max() < 1e-14 else matrix


def listed(instances, weights=None):
    """From pairs (Kraus operators [k, O, I] for each slot, score operators [s, F, P])."""
    weights = np.ones(len(instances)) if weights is None else np.asarray(weights)
    omega = queried = 0
    for weight, (channels, score) in zip(weights / weights.sum(), instances, strict=True):
        channels, score = [*map(_stack, channels)], _stack(score)
        future, past = score.shape[1:]
        slots = weight * reference.kron(map(reference.choi_of_kraus, channels)).conj()
        effect = reference.choi_of_kraus(score).reshape(past, future, past, future) / past**2
        omega = omega + np.einsum("pfqg,xy->pxfqyg", effect, slots)
        queried = queried + slots
    anything = reference.kron([np.eye(past) / past, queried, np.eye(future)])
    omega = omega.reshape(anything.shape)
    dimensions = (past, *(size for kraus in channels for size in kraus.shape[:0:-1]), future)
    return Problem(_real_if_it_is(omega), dimensions, _real_if_it_is(anything - omega))


def averaged(target, n, elements, weights=None, noise=None):
    """From n queries to one of the unitary `elements`, each followed by noise, make its target."""
    queries = [u if noise is None else np.asarray(noise) @ u for u in elements]
    return listed([([k] * n, target(u)) for k, u in zip(queries, elements, strict=True)], weights)


def qubit_design(t):
    """Elements of SU(2) and weights that average degree t in U and in Ū as the Haar measure does.

    Such a polynomial has spins up to t: so t + 1 points do for each outer Euler angle, and
    Gauss's rule for the cosine of the inner one."""
    turns = [np.diag(np.exp(np.array([1j, -1j]) * np.pi * k / (t + 1))) for k in range(t + 1)]
    elements, weights = [], []
    for cosine, weight in zip(*np.polynomial.legendre.leggauss(t // 2 + 1), strict=True):
        c, s = np.sqrt((1 + cosine) / 2), np.sqrt((1 - cosine) / 2)
        elements += [a @ np.array([[c, -s], [s, c]]) @ b for a, b in product(turns, turns)]
        weights += [weight] * len(turns) ** 2
    return elements, weights


def _bras(sizes, axes):
    """⟨i| on those axes and 1 on the others, for each basis state i."""
    indices = np.moveaxis(np.arange(prod(sizes)).reshape(sizes), axes, range(len(axes)))
    identity = sparse.eye(prod(sizes), format="csr")
    return [identity[rows] for rows in indices.reshape(prod(sizes[a] for a in axes), -1)]


def traced(matrix, sizes, axes):
    """The partial trace over those axes."""
    return sum(bra @ matrix @ bra.T for bra in _bras(sizes, axes))


def padded(matrix, sizes, axes):
    """The matrix ⊗ 1 on those axes, which gives wires of the `sizes`."""
    return sum(bra.T @ matrix @ bra for bra in _bras(sizes, axes))


def chain(dimensions, strategy, real):
    """Tr N_∅, N_all, and the constraints that join the N_K. They leave N_all's sign open."""
    past, *inner, _ = dimensions
    slots = tuple(range(len(inner) // 2))
    if strategy == "parallel":
        steps = [((), slots)]
    elif strategy == "sequential":
        steps = [(slots[:k], slots[: k + 1]) for k in slots]
    elif strategy in ("controlled", "general"):
        sets = [used for k in slots for used in combinations(slots, k + 1)]
        steps = [(tuple(j for j in used if j != k), used) for used in sets for k in used]
    else:
        raise ValueError(f"no strategy is called {strategy}")

    def wires(used):
        return [past, *(size for k in used for size in inner[2 * k : 2 * k + 2])]

    def variable(size):
        return cp.Variable(
            (size, size), **{"symmetric" if real or size == 1 else "hermitian": True}
        )

    matrices = {used: variable(prod(wires(used))) for used in sorted({()}.union(*steps))}
    constraints = []
    for before, after in steps:
        outputs = [2 + 2 * place for place, k in enumerate(after) if k not in before]
        rest = [1 if axis in outputs else size for axis, size in enumerate(wires(after))]
        left = traced(matrices[after], wires(after), outputs)
        right = padded(matrices[before], rest, [axis - 1 for axis in outputs])
        constraints.append(left == right if strategy == "general" else left << right)
    return _real(cp.trace(matrices[()])), matrices[slots], constraints


def _real(expression):
    return cp.real(expression) if expression.is_complex() else expression


def _solved(objective, constraints, solver, options):
    # With its own adaptive scale, SCS can take 300 times as long on the inequalities.
    scs = {"eps": 1e-9, "scale": 10.0, "adaptive_scale": False}
    defaults = scs if solver == cp.SCS else {}
    problem = cp.Problem(objective, constraints)
    problem.solve(solver=solver, **defaults | options)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"the unreduced SDP ended as {problem.status}")
    return float(np.real(problem.value))


def _kernel(matrix):
    """Found in each block that a permutation splits off, so that the basis is sparse."""
    count, block = sparse.csgraph.connected_components(abs(matrix) > 1e-14)
    identity, columns = np.eye(len(matrix)), []
    for rows in (block == k for k in range(count)):
        levels, vectors = np.linalg.eigh(matrix[np.ix_(rows, rows)])
        columns.append(identity[:, rows] @ vectors[:, levels < 1e-12])
    return sparse.csr_matrix(np.hstack(columns))


def optimum(omega, dimensions, strategy, solver=cp.SCS, miss=None, **options):
    """The largest Tr WΩ. With `miss`, that of a branch S ⪯ W with Tr S·miss = 0."""
    cost, last, constraints = chain(
        dimensions, strategy, np.isrealobj(omega) and np.isrealobj(miss)
    )
    slack = padded(last, [last.shape[0], dimensions[-1]], [1]) - omega
    if miss is not None:
        kernel = _kernel(miss)
        if not kernel.size or abs(omega @ kernel).max() < 1e-10:
            return 0.0
        # The dual of Tr S·miss = 0 is a free multiple of `miss`, so only its kernel is left.
        constraints.append(last >> 0)
        slack = kernel.conj().T @ slack @ kernel
    return _solved(cp.Minimize(cost), [*constraints, slack >> 0], solver, options)


def qubit_optimum(name, n, strategy, merit="fidelity", noise=None, **options):
    """For "inversion", "transposition" or "conjugation" of a Haar-random qubit unitary."""
    problem = averaged(reference.TARGETS[name], n, *qubit_design(n + 1), noise)
    return problem.optimum(strategy, merit, **options)


def excess(process, dimensions, strategy, solver=cp.SCS, **options):
    """The largest Tr W(N_all ⊗ 1) - 1 with Tr N_∅ = 1. It is 0 if the strategy can make W."""
    reduced = _real_if_it_is(traced(process, dimensions, [len(dimensions) - 1]))
    cost, last, constraints = chain(dimensions, strategy, np.isrealobj(reduced))
    objective = cp.Maximize(_real(cp.sum(cp.multiply(reduced.T, last))))
    return _solved(objective, [*constraints, last >> 0, cost == 1], solver, options) - 1
