"""A family of jobs for each kind of task, in released names only."""

import numpy as np

import tncomb


def damping(rate: float) -> list[np.ndarray]:
    return [np.diag([1, (1 - rate) ** 0.5]), np.array([[0, rate**0.5], [0, 0]])]


def flip(rate: float) -> list[np.ndarray]:
    return [(1 - rate) ** 0.5 * np.eye(2), rate**0.5 * np.array([[0, 1], [1, 0]])]


def task_of_kind(kind: str, d: int, n: int, count: int = 0) -> "tncomb.Task":
    """`count` is the number of unitaries to tell apart."""
    make, box, rng = tncomb.make_task, tncomb.U(d).defining, np.random.default_rng(0)
    tetrahedral = [np.roll(np.eye(3), 1, 0), np.diag([1, -1, -1])]
    tasks = {
        "inversion": lambda: make("inversion", d, n),
        "cloning": lambda: make("cloning", d, n, copies=n + 1),
        "power": lambda: make("power", d, n, exponent=3 * n // 2),
        "finite": lambda: make("inversion", n=n, query=tncomb.FiniteGroup(tetrahedral).defining),
        "discrimination": lambda: tncomb.discrimination(
            [box.group.random_element(rng) for _ in range(count)], None, n
        ),
        "depolarised": lambda: make("inversion", d, n, noise=tncomb.depolarising(d, 0.05)),
        "damped": lambda: make("inversion", d, n, noise=damping(0.36)),
        "sampled": lambda: tncomb.Task(lambda u: u[::-1] @ u @ u, box, n),
    }
    return tasks[kind]()


def ordered_search(items: int, n: int) -> "tncomb.Task":
    """The oracle marks the items from the answer on, and the opposite on a second copy."""
    group = tncomb.cyclic_group(2 * items)
    wire, answer = (group.rep([np.roll(np.eye(size), 1, 0)]) for size in (2 * items, items))
    symmetry = tncomb.Symmetry.covariant([group.irreps[0], *[wire] * n], [*[wire] * n, answer])
    instance = np.diag(np.repeat([1, -1], items)), np.eye(items, 1)
    return tncomb.Task.from_instances([instance], n=n, symmetry=symmetry)
