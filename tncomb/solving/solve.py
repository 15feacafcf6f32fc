"""The front door: `solve`."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from tncomb.bounds.bound import bound as find_bound
from tncomb.checking.certificate import MERITS
from tncomb.combs.comb import Comb
from tncomb.evaluation.choice import NETWORKS
from tncomb.io.comb_file import load
from tncomb.result import Result
from tncomb.solving.direct import heralded_result
from tncomb.solving.plan import Options, Plan
from tncomb.support.calls import job
from tncomb.support.errors import TncombError, require_choice, require_integer
from tncomb.support.files import PathLike, require_writable
from tncomb.support.inputs import require_between
from tncomb.support.memory import require_memory
from tncomb.support.progress import patience
from tncomb.support.threads import safe_after_fork
from tncomb.tasks.catalogue import as_task
from tncomb.tasks.task import AnyTask

_BYTES_PER_PARAMETER = 400


@job
def solve(
    task: AnyTask | str,
    d: int | None = None,
    n: int | None = None,
    *,
    merit: str = "fidelity",
    memory: int | None = None,
    seed: int = 0,
    bound: bool = True,
    network: str = "auto",
    device: Any = "cpu",
    dtype: Any = None,
    restarts: int | None = None,
    tolerance: float = 1e-8,
    target: float | None = None,
    start: Comb | None = None,
    samples: int = 256,
    recompute: bool = False,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    truncate: Callable[..., object] | None = None,
    compact: bool = False,
) -> Result:
    """Finds the best comb for a task, and bounds what any comb can do.

    Ctrl-C returns the best comb so far, with `stop` "interrupted".

    Args:
        task: a `Task`, or the name of a ready-made one together with `d` and `n`.
        d: the dimension of the unitary.
        n: the number of queries.
        merit: "fidelity", or "probability" for an exact protocol that may announce failure.
        memory: train with this memory dimension. By default it is whatever the optimum takes.
        seed: fixes every random choice.
        bound: False skips the SDP and only trains, so nothing shows that the comb is optimal.
        network: "recoupled", "explicit", or "auto" for the first that applies.
        device: a torch device.
        dtype: "float64" or "complex128"; "float32" and "complex64" search in single precision and
            polish in double. The default is real if the network is.
        restarts: random starts per attempt.
        tolerance: the gap that counts as closed. Exact combs are always trained to rounding.
        target: stop training as soon as the fidelity reaches this.
        start: a comb to try first. A noisy task starts from the noiseless optimum by default.
        samples: the size of the training set, where the Haar average must be sampled.
        recompute: recompute each step in the backward pass, which trades time for memory.
        checkpoint: a file that keeps the best comb so far, and that a rerun resumes from.
        progress: show progress bars. By default terminals and notebooks get them, and pipes do not.
        truncate: a function of a sector's labels, such as `lambda lam, kappa: lam[0] <= 4`, that
            says whether to train it. The bound ignores it.
        compact: among the optimal combs, look for one whose largest ancilla is small under the
            task's queries, noise included.

    Returns:
        A `Result`, with the `comb`, its `fidelity`, and the `upper_bound`.

    Example:
        >>> import tncomb
        >>> result = tncomb.solve("inversion", d=2, n=2)
        >>> round(result.fidelity, 8), result.gap < 1e-8
        (0.75, True)
    """
    began = time.perf_counter()
    task, merit = as_task(task, d, n).detached(), require_choice("merit", merit, MERITS)
    seed, samples = require_integer("seed", seed, 0), require_integer("samples", samples, 2)
    memory = None if memory is None else require_integer("memory", memory, 1)
    restarts = None if restarts is None else require_integer("restarts", restarts, 1)
    tolerance = require_between("tolerance", tolerance, 0, 1)
    target = None if target is None else require_between("target", target, 0, 1)
    if not 0 < tolerance < 1 or target == 0:
        raise TncombError("tolerance and target must lie between 0 and 1")
    if merit == "probability" and (not bound or any((target, start, checkpoint, truncate))):
        raise TncombError(
            "merit 'probability' takes its comb from the SDP, so it needs the bound, and has no "
            "use for a target, a start, a checkpoint or a truncation"
        )
    if checkpoint is not None:
        require_writable(checkpoint)
    if checkpoint is not None and os.path.exists(checkpoint):
        start = load(checkpoint, task).comb
    options = Options(
        memory, restarts, seed, device, dtype, tolerance, target, samples, recompute,
        bool(bound), require_choice("network", network, NETWORKS), start, checkpoint, progress,
        truncate,
    )  # fmt: skip
    if truncate is not None and (not callable(truncate) or options.network == "explicit"):
        raise TncombError(
            "truncate must be a function of a sector's labels, on the recoupled network"
        )
    if compact and (memory or truncate):
        raise TncombError(
            "compact chooses among all optimal combs, so it has no use for a memory or a truncation"
        )
    plan = Plan(task, options)
    if plan.has_rays and options.network != "explicit" and not plan.expects_exact:
        assert plan.network.walk is not None
        size = _BYTES_PER_PARAMETER * plan.network.walk.slot_count * (memory or 1) * (restarts or 1)
        require_memory(size if str(device) == "cpu" else size / 10, "training")

    # Importing torch takes seconds, so bad input is reported first.
    import torch

    from tncomb.solving.compacting import compacted
    from tncomb.solving.run import Run
    from tncomb.training.placement import require_device, require_dtype

    if require_device(device).type == "meta":
        raise TncombError("device 'meta' holds no numbers, so nothing can be trained on it")
    require_dtype("float64" if dtype is None else dtype)
    with torch.inference_mode(False), safe_after_fork(), patience(progress):
        if merit == "probability":
            result = heralded_result(plan, find_bound(task, merit=merit, progress=progress))
        else:
            result = Run(plan).finish()
        result = compacted(plan, result) if compact else result
    return replace(result, seed=seed, seconds=time.perf_counter() - began)
