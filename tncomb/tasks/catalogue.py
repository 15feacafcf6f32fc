"""The ready-made tasks. Files, sweeps and the command line learn each from its one definition."""

from collections.abc import Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from tncomb.groups.rep import Rep
from tncomb.groups.unitary import U
from tncomb.support.calls import checked
from tncomb.support.channels import given_kraus
from tncomb.support.errors import TncombError, require_choice, require_integer
from tncomb.support.foreign import require_one_order
from tncomb.support.inputs import Matrix, as_ndarray, require_between
from tncomb.support.memory import require_memory
from tncomb.tasks import named as named  # for its definitions
from tncomb.tasks.estimation import estimation
from tncomb.tasks.listed import discrimination
from tncomb.tasks.ready_made import (
    DEFINITIONS,
    Parameter,
    PolynomialTask,
    checked_parameters,
    ready_made,
    with_parameters,
)
from tncomb.tasks.task import AnyTask


@ready_made("U†", version=1)
def _inversion(query: Rep, n: int) -> AnyTask:
    return PolynomialTask(lambda u: u.conj().T, query, n, query, "reversing")


@ready_made("Uᵀ", version=1)
def _transposition(query: Rep, n: int) -> AnyTask:
    return PolynomialTask(np.transpose, query, n, query.conj(), "reversing")


@ready_made("Ū", version=1)
def _conjugation(query: Rep, n: int) -> AnyTask:
    return PolynomialTask(np.conj, query, n, query.conj(), "preserving")


@ready_made(
    "U ⊗ ... ⊗ U",
    version=1,
    copies=Parameter(
        "how many copies cloning makes; 2 by default", partial(require_integer, least=1), int, 2
    ),
)
def _cloning(query: Rep, n: int, copies: int) -> AnyTask:
    size = 64 * query.dimension ** (2 * min(copies, 1000)) + 2000 * copies
    require_memory(size, f"cloning into {copies} copies")
    return PolynomialTask(
        lambda u: reduce(np.kron, [u] * copies), query, n, query**copies, "preserving", copies
    )


@ready_made(
    "U to the `exponent`", exponent=Parameter("the power, any integer", require_integer, int)
)
def _power(query: Rep, n: int, exponent: int | None) -> AnyTask:
    if exponent is None:
        raise TncombError("power needs an integer exponent")
    kind = {1: "preserving", -1: "reversing"}.get(exponent, "covariant")
    return PolynomialTask(
        partial(np.linalg.matrix_power, n=exponent), query, n, query, kind, abs(exponent)
    )


@ready_made("U itself, from noisy queries")
def _purification(query: Rep, n: int) -> AnyTask:
    return PolynomialTask(lambda u: u, query, n, query, "preserving")


def _channels(name: str, channels: Sequence[Matrix]) -> list[np.ndarray]:
    require_one_order(channels)
    return [as_ndarray(given_kraus(channel, "a channel", kets=True), name) for channel in channels]


@ready_made(
    "which of the `channels` is queried",
    channels=Parameter("for discrimination: a list of channels", _channels, Path),
    priors=Parameter(
        "for discrimination: their probabilities", lambda name, v: as_ndarray(v, name), Path
    ),
    rewards=Parameter(
        "for discrimination: a matrix [channel, guess]", lambda name, v: as_ndarray(v, name), Path
    ),
)
def _discrimination(
    query: Rep, n: int, channels: list[Matrix] | None, priors: Matrix, rewards: Matrix
) -> AnyTask:
    task = discrimination(channels or [], priors, n, rewards=rewards)
    return as_task(task, query.dimension if n else None, n)


def _strength(meaning: str) -> Parameter:
    return Parameter(
        f"for phase-estimation: {meaning}", partial(require_between, low=0, high=1), float, 0.0
    )


@ready_made(
    "the angle θ of exp(-iθ J_z), which for a qubit is exp(-iθZ/2)",
    version=3,
    dephasing=_strength("the chance of a phase flip Z in each query"),
    damping=_strength("the chance that each query takes the state 1 to 0"),
)
def _phase_estimation(query: Rep, n: int, dephasing: float, damping: float) -> AnyTask:
    kraus = np.eye(d := query.dimension)[None]
    if dephasing or damping:
        if d != 2:
            raise TncombError("dephasing and damping are for qubits: pass other noise as noise=")
        flips = np.array([(1 - dephasing) ** 0.5 * np.eye(2), dephasing**0.5 * np.diag([1, -1])])
        decay = np.array([np.diag([1, (1 - damping) ** 0.5]), damping**0.5 * np.eye(2, k=1)])
        kraus = (flips[:, None] @ decay).reshape(-1, 2, 2)
    task = estimation(kraus, n, derivative=1j * np.diag(np.arange(d) - (d - 1) / 2) @ kraus)
    task.ready_made = True
    return task


@checked
@with_parameters
def make_task(
    name: str,
    d: int | None = None,
    n: int | None = None,
    *,
    query: Rep | None = None,
    noise: Matrix | None = None,
    **parameters: Any,
) -> AnyTask:
    """A ready-made task. From n queries to a Haar-random U in U(d), it asks for:

    {tasks}

    Args:
        name: one of those.
        d: the dimension of U.
        n: the number of queries.
        query: in place of `d`, if U is promised to be this representation of a smaller group.
        noise: Kraus operators [k, d, d] that follow every query.
        {parameters}

    Returns:
        The `Task`.

    Example:
        >>> import tncomb
        >>> tncomb.make_task("power", d=2, n=2, exponent=3)
        Task(power, exponent=3, U(2), n=2, covariant)
    """
    name, n = require_choice("task", name, (*DEFINITIONS,)), require_integer("n", n, 0)
    if query is not None and (not isinstance(query, Rep) or d not in (None, query.dimension)):
        raise TncombError("query must be a representation, and of dimension d if d is given")
    size = require_integer("d", d, 2) if query is None else query.dimension
    require_memory(64 * size**2 + 2000 * n, f"{name} with d={size}, n={n}")
    defaults = {key: own.default for key, own in DEFINITIONS[name].parameters.items()}
    given = checked_parameters([name], parameters)
    task = DEFINITIONS[name].build(query or U(size).defining, n, **defaults | given)
    task.name = name
    if task.ready_made:
        task._unknown = query or U(size).defining
        task.parameters = {key: value for key, value in given.items() if value != defaults[key]}
    return task if noise is None else task.with_noise(noise)


def as_task(task: AnyTask | str, d: int | None, n: int | None) -> AnyTask:
    if not isinstance(task, AnyTask):
        return make_task(task, d, n)
    if d not in (None, task.unknown.dimension) or n not in (None, task.n):
        raise TncombError(f"{task} already fixes d and n")
    return task
