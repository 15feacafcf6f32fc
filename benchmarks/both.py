"""Jobs that release 0.1.0 can run too, because they use only its public names."""

import json
import signal
import sys
import time
from functools import reduce
from importlib import import_module

import numpy as np

import tncomb

LIMIT_SECONDS = 100


def _task(name: str) -> "tncomb.Task":
    box = tncomb.U(2).defining
    if name == "cloning, d=5, n=1":
        return tncomb.make_task("cloning", 5, 1)
    if name == "cloning 2 to 3, qubits":
        return tncomb.Task(lambda u: reduce(np.kron, [u] * 3), box, 2, wire=box**3)
    if name == "U^3 from 2 qubit queries":
        return tncomb.Task(lambda u: u @ u @ u, box, 2)
    group = tncomb.SU if name.startswith("SU") else tncomb.U
    return tncomb.make_task("inversion", n=10, query=group(4).defining)


def solved(name: str) -> dict[str, object]:
    """A run that passes the limit is interrupted, so its time is a lower bound."""
    import_module("tncomb.solving.run")
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.alarm(LIMIT_SECONDS)
    began = time.perf_counter()
    try:
        result = tncomb.solve(_task(name))
        found = {"fidelity": result.fidelity, "stop": result.stop}
    except KeyboardInterrupt:
        found = {"stop": "interrupted"}
    return {"seconds": min(time.perf_counter() - began, LIMIT_SECONDS), **found}


def damped_gradient(n: int) -> dict[str, object]:
    damping = [np.diag([1, 0.8**0.5]), [[0, 0.2**0.5], [0, 0]]]
    task = tncomb.make_task("inversion", 2, n, noise=damping)
    model, times = tncomb.IsometryModel(task, memory=2, kraus=2), []
    for _ in range(21):
        began = time.perf_counter()
        model().backward()
        times.append(time.perf_counter() - began)
    return {"seconds": np.median(times)}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
