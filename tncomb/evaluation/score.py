"""A comb's fidelity on a task, through whichever network applies."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import mul

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.tooth import RayTooth
from tncomb.evaluation.choice import (
    LOOSEST,
    NEGLIGIBLE,
    NETWORKS,
    Network,
    choose_network,
    truncated_walk,
    walk_of,
    walk_over,
)
from tncomb.explicit import circuit as explicit
from tncomb.recoupled.rays import departures
from tncomb.recoupled.truncation import among
from tncomb.recoupled.walk import Outcome, Walk
from tncomb.recoupled.young import estimate_sectors
from tncomb.support.arrays import Array, Backend, any_complex, detached, is_torch, to_numpy
from tncomb.support.calls import checked, job
from tncomb.support.errors import TncombError, require_choice, warn
from tncomb.support.inputs import require_between
from tncomb.support.rounding import rounded_up_to_digits
from tncomb.tasks.instances import mixture
from tncomb.tasks.task import AnyTask

_SAMPLED_WALKS = 16
_QUICK_SECTORS = 2000
_SILENT_TRUNCATION = 1e-9


@dataclass(frozen=True)
class Score:
    """`fidelity` is the Haar average, given success if the comb is heralded.

    `standard_error` is 0 where the average is exact. The noisy network may leave out unlikely
    irreps, and a large truncated comb is followed only through its own sectors: the true fidelity
    is within `truncation_error`. The first two are torch tensors, with gradients, if the comb's
    isometries or the noise are.
    """

    fidelity: Array
    probability: Array
    standard_error: float
    truncation_error: float = 0.0


def padded(comb: Comb, network: Network, noise: Array | None = None) -> tuple[Array, list[Array]]:
    """The network on torch, where and how the comb's arrays are, and the comb's teeth for it."""
    import torch

    from tncomb.recoupled.padding import padded_tooth

    template = comb.backend(noise).template
    template = torch.zeros(0, dtype=torch.complex128) if template is None else template
    is_complex = network.is_complex or any_complex(comb.arrays)
    place = template.device, template.dtype if is_complex else template.dtype.to_real()
    placed = network.on_torch(*place)
    return placed, [
        padded_tooth(comb, k, layout, *place) for k, layout in enumerate(placed.layouts)
    ]


def _of_rays(comb: Comb, walk: Walk, leaving: list[np.ndarray]) -> Outcome:
    kept = leaving[-1][:, :1] if comb.heralded else leaving[-1]
    return Outcome((abs(walk.steps[-1].recoupling @ kept) ** 2).sum(), (abs(kept) ** 2).sum())


def recoupled_score(comb: Comb, network: Network, noise: Array | None = None) -> Outcome:
    if network.walk is not None and (leaving := departures(comb, network.walk)) is not None:
        return _of_rays(comb, network.walk, leaving)
    placed, teeth = padded(comb, network, noise)
    outcome = placed.score(teeth, comb.heralded, *[noise] * is_torch(noise))
    lost = max(0.0, float(detached(outcome.lost))) if network.is_truncated else 0.0
    return outcome._replace(lost=lost)


def _within(comb: Comb, task: AnyTask, network: Network, tolerance: float | None) -> Outcome:
    """Irreps are chosen before the comb is seen, so it may lose more than was planned."""
    noise, wanted = (
        task.live_noise if network.noisy else None,
        LOOSEST if tolerance is None else tolerance,
    )
    while (outcome := recoupled_score(comb, network, noise)).lost > max(wanted, NEGLIGIBLE):
        assert network.noisy is not None
        if (planned := network.noisy.passages.dropped) < NEGLIGIBLE:
            break
        network = choose_network(task, tolerance=0.9 * planned * wanted / outcome.lost)
    return outcome


def _stored_walk(comb: Comb, task: AnyTask) -> tuple[Walk, list[np.ndarray], float] | None:
    """The walk on a comb's own sectors, its amplitudes there, and the norm of those that leave."""
    if task.box_form is None or not all(isinstance(tooth, RayTooth) for tooth in comb.teeth):
        return None
    walk = truncated_walk(task, task.symmetry, among([tooth.sectors for tooth in comb.teeth]))
    if (leaving := departures(comb, walk)) is None:
        return None
    pairs = zip(walk.steps, leaving, strict=True)
    return (
        walk,
        leaving,
        float(sum(np.linalg.norm(s.leak @ part) for s, part in pairs if s.leak is not None)),
    )


def visited_walk(comb: Comb, task: AnyTask) -> Walk:
    """The task's walk, or only the comb's own sectors if no probability to speak of leaves them."""
    stored = _stored_walk(comb, task)
    return stored[0] if stored and stored[2] ** 2 < NEGLIGIBLE else walk_of(task, task.symmetry)


def _on_stored_sectors(comb: Comb, task: AnyTask) -> Outcome | None:
    """A truncated comb's score on its own sectors, unless the whole walk is quick.

    Amplitudes of total norm δ leave them, and move F by at most 2δ √(F (1 - F)) + δ².
    """
    small = task.box_form is None or estimate_sectors(task.box_form[0], task.n) < _QUICK_SECTORS
    if small or (stored := _stored_walk(comb, task)) is None:
        return None
    walk, leaving, away = stored
    outcome = _of_rays(comb, walk, leaving)
    return outcome._replace(
        lost=float(2 * away * abs(outcome.overlap * (1 - outcome.overlap)) ** 0.5 + away**2)
    )


def leaving_amplitudes(comb: Comb, network: Network) -> Iterator[np.ndarray]:
    """What leaves each tooth, as [row of the walk, memory, environment]."""
    assert network.walk is not None
    if (leaving := departures(comb, network.walk)) is not None:
        yield from (amplitudes[:, :, None] for amplitudes in leaving)
        return
    from tncomb.recoupled.pure import padded_rows

    placed, teeth = padded(comb.detached(), network)
    for step, amplitudes in zip(network.walk.steps, placed.departures(teeth), strict=True):
        rows, _ = padded_rows(step, step.out_sector, amplitudes.shape[1])
        yield to_numpy(amplitudes.flatten(0, 2))[rows]


def _sampled(
    comb: Comb, task: AnyTask, recoupled: bool, samples: int, seed: int
) -> tuple[Array, Array, float]:
    draws = task.drawn(samples, seed)
    if recoupled:  # a walk gives only its instances' mean, so the spread is that of several walks
        parts = [draws[k::_SAMPLED_WALKS] for k in range(min(samples, _SAMPLED_WALKS))]
        networks = (
            Network(comb.symmetry, walk_over(comb.symmetry, mixture(part))) for part in parts
        )
        pairs = [recoupled_score(comb, network)[:2] for network in networks]
        shares = [len(part) / samples for part in parts]
        overlap, probability = (
            sum(map(mul, values, shares)) for values in zip(*pairs, strict=True)
        )
        means = np.array([to_numpy(pair[0]) for pair in pairs])
    else:
        instances = mixture(draws)
        overlaps, probabilities = explicit.run(comb, instances)
        weights = Backend(overlaps).convert(instances.weights).real
        overlap, probability = weights @ overlaps, weights @ probabilities
        means = to_numpy(weights * overlaps).reshape(samples, -1).sum(axis=1) * samples
    spread = means.std(ddof=1) if samples > 1 else np.inf
    return overlap, probability, float(spread / np.sqrt(len(means)))


@job
def evaluate(
    comb: Comb,
    task: AnyTask,
    *,
    network: str = "auto",
    samples: int = 1024,
    seed: int = 0,
    tolerance: float | None = None,
    progress: bool | None = None,
) -> Score:
    """Contracts a comb with a task.

    Args:
        comb: any comb with the task's wires.
        task: what it should do.
        network: "recoupled", "explicit", or "auto" for the first that applies.
        samples: how many elements to draw, where the Haar average must be sampled.
        seed: fixes those elements. They are never those that training saw.
        tolerance: the probability that the noisy network may leave out. By default it is 1e-13
            where that is quick, and grows to 1e-4 for large combs.
        progress: show progress bars. By default terminals and notebooks get them.

    Returns:
        A `Score`, with `fidelity`, `probability`, `standard_error` and `truncation_error`.

    Example:
        >>> import tncomb
        >>> comb = tncomb.load_exact("inversion-d2").comb
        >>> noisy = tncomb.make_task("inversion", 2, 4, noise=tncomb.depolarising(2, 1.0))
        >>> round(tncomb.evaluate(comb, noisy).fidelity, 10)
        0.25
    """
    explicit.require_match(comb, task)
    network, matched = require_choice("network", network, NETWORKS), comb.symmetry == task.symmetry
    tolerance = None if tolerance is None else require_between("the tolerance", tolerance, 0, 1)
    if not matched and network == "recoupled":
        raise TncombError(f"the recoupled network needs a comb with the symmetry of {task}")
    chosen, error, lost = Network(comb.symmetry), 0.0, 0.0
    stored = _on_stored_sectors(comb, task) if matched and network != "explicit" else None
    if matched and task.is_exact and stored is None:
        chosen = choose_network(task, network, tolerance=tolerance, progress=progress)
    if stored is not None:
        overlap, probability, lost = stored
    elif not chosen.is_explicit:
        overlap, probability, lost = _within(comb, task, chosen, tolerance)
    elif (instances := task.exact_instances(comb.symmetry)) is not None:
        overlap, probability = explicit.average(comb, instances)
    else:
        recoupled = network == "recoupled" and not is_torch(task.live_noise)
        overlap, probability, error = _sampled(comb, task, recoupled, samples, seed)
    fidelity = explicit.conditioned(overlap, probability) if comb.heralded else overlap
    if comb.heralded and lost:
        lost /= max(lost, float(detached(probability)))
    if comb.backend(task.live_noise).template is None:
        return Score(float(fidelity), float(probability), error, lost)
    return Score(fidelity, probability, error, lost)


@checked
def fidelity(comb: Comb, task: AnyTask, *, network: str = "auto") -> Array:
    """`evaluate(comb, task).fidelity`, with a warning if unlikely irreps were left out.

    Args:
        comb: any comb with the task's wires.
        task: what it should do.
        network: "recoupled", "explicit", or "auto" for the first that applies.

    Returns:
        A float, or a torch scalar with gradients if the comb or the noise is on torch.

    Example:
        >>> import tncomb
        >>> saved = tncomb.load_exact("transposition-d3")
        >>> round(tncomb.fidelity(saved.comb, saved.task), 12)
        1.0
    """
    score = evaluate(comb, task, network=network)
    if score.truncation_error > _SILENT_TRUNCATION:
        most = rounded_up_to_digits(score.truncation_error, 2)
        warn(f"unlikely irreps or sectors were left out, so the fidelity may be off by {most:.1e}")
    return score.fidelity
