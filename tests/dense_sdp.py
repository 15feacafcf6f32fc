"""The textbook SDP, with cvxpy. Nothing here calls tncomb."""

from itertools import product

import cvxpy as cp
import numpy as np

from tests import reference


def dense_optimum(name, d, n, merit, noise=None):
    """The textbook SDP over Choi matrices, with no symmetry. A design gives the Haar average."""
    omega = success = 0
    design = reference.clifford_group(d)
    strings = product([np.eye(d)] if noise is None else noise, repeat=n)
    for u, string in product(design, strings):
        queries = reference.kron([(k @ u).T.reshape(-1, 1) for k in string]).ravel()
        branches = np.einsum("pq,x,fg->pxfqg", np.eye(d), queries, np.eye(d)).reshape(-1, d * d)
        vector = branches @ reference.TARGETS[name](u).T.conj().ravel()
        omega += np.outer(vector, vector.conj()).real / d**2 / len(design)
        success += (branches @ branches.conj().T).real / d / len(design)
    choi = reduced = cp.Variable(omega.shape, PSD=True)
    constraints = []
    for wires in range(2 * n + 2, 0, -2):
        traced = cp.partial_trace(reduced, [d ** (wires - 1), d], 1)
        reduced = cp.partial_trace(traced, [d ** (wires - 2), d], 1) / d
        constraints.append(traced == cp.kron(reduced, np.eye(d)))
    constraints.append(reduced == 1)
    scored = choi
    if merit == "probability":
        # The success branch is exact if and only if it lies in this kernel.
        levels, vectors = np.linalg.eigh(success - omega)
        kernel = vectors[:, levels < 1e-10]
        if not kernel.size:
            return 0
        scored = kernel @ cp.Variable((kernel.shape[1],) * 2, PSD=True) @ kernel.T
        constraints.append(choi >> scored)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(scored, omega))), constraints)
    return problem.solve(solver=cp.SCS, eps=1e-9)
