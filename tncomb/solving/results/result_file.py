"""Saved combs. docs/formats.md describes the file."""

from dataclasses import replace
from math import isfinite, isnan, nan
from typing import Any

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.holder import comb_or_process
from tncomb.combs.process import Process
from tncomb.combs.restriction import checked_names
from tncomb.combs.symmetry import Symmetry
from tncomb.networks.explicit.circuit import require_match
from tncomb.questions.merits.catalogue import merit_named
from tncomb.questions.strategies import strategy_named
from tncomb.solving.results import descriptions
from tncomb.solving.results.result import EXACT, MEASURED, Result, result_of
from tncomb.solving.results.stored_arrays import restored, stored, was_corrected
from tncomb.support.archive import read_archive, reading, write_archive
from tncomb.support.calls import checked
from tncomb.support.errors import TncombError, require_type, warn
from tncomb.support.files import PathLike
from tncomb.support.inputs import TOLERANCE
from tncomb.tasks.task import AnyTask

FORMAT, VERSION = "tncomb-comb", 4
CG_CONVENTION = "gelfand-tsetlin-1"
Fields = dict[str, Any]
_NUMBERS = ("fidelity", "probability", "standard_error", "seconds")
_WORDS = ("merit", "route", "stop")
_OPTIONAL = ("seed", "upper_bound", "truncation_error", "ancilla")


def _for_task(result: Result, task: AnyTask | None) -> Result:
    """The result, scored anew if this is not the task that it was found for."""
    if task is None:
        return result
    require_type("task", task, AnyTask)
    if (
        result.task is not None
        and descriptions.describes(descriptions.describe_task(result.task), task)
        and descriptions.matches(result.task.fingerprint(), task.fingerprint())
    ):
        return result
    if result.upper_bound is not None:
        warn(f"the result is saved for {task}: its score is recomputed, and its bound dropped")
    scored = result_of(result.comb, task, result.route, result.merit)
    kept = {name: getattr(result, name) for name in ("strategy", "seed", "teeth", "fixed")}
    return replace(scored, **kept)


@checked
def save(saved: Result | Comb | Process, path: PathLike, task: AnyTask | None = None) -> None:
    """Writes a result or a comb, atomically and with no pickle.

    Args:
        saved: a `Result`, a `Comb` or a `Process`.
        path: exactly where to write.
        task: the task to score it on and to store with it; by default the result's. A result
            that is saved for another task loses its bound.

    Example:
        >>> import tncomb
        >>> tncomb.save(tncomb.solve("inversion", d=2, n=1), "comb.npz")
    """
    comb = comb_or_process(saved)
    result = _for_task(saved, task) if isinstance(saved, Result) else result_of(comb, task)
    figure = merit_named(result.merit).figure
    numbers = {name: getattr(result, name) for name in (*_NUMBERS, figure)}
    described = descriptions.describe_task(result.task)
    extra_header, arrays = stored(result.comb)
    if result.strategy != "sequential" or result.bounded:
        extra_header |= {"strategy": result.strategy, "bounded": result.bounded}
    # The lowest version that fits, so that older releases can open all that they understand.
    version = max(
        descriptions.least_version(described), 1 if result.strategy == "sequential" else 3
    )
    version = max(version, merit_named(result.merit).version)
    if result.teeth or result.fixed:
        version, extra_header = 4, extra_header | {"teeth": result.teeth, "fixed": result.fixed}
    if result.starts:
        extra_header |= {"starts": result.starts, "agreed": result.agreed}
    header = {
        "format": FORMAT,
        "version": version,
        "cg_convention": CG_CONVENTION,
        "task": described,
        "fingerprint": result.task and result.task.fingerprint(),
        "symmetry": descriptions.describe_symmetry(result.comb.symmetry),
        "heralded": result.comb.heralded,
        **{name: value if isfinite(value) else None for name, value in numbers.items()},
        **{name: getattr(result, name) for name in (*_WORDS, *_OPTIONAL)},
        **extra_header,
    }
    write_archive(path, header, {"history": np.array(result.history, dtype=float), **arrays})


def _task_and_symmetry(
    path: PathLike, header: Any, passed: AnyTask | Symmetry | None
) -> tuple[AnyTask | None, Symmetry]:
    """What the file's comb is for: what the user `passed`, if it fits, or else what is stored."""

    def is_stored(symmetry: Symmetry | None) -> bool:
        described = symmetry and descriptions.describe_symmetry(symmetry)
        return descriptions.matches(header["symmetry"], described)

    if isinstance(passed, Symmetry):
        if not is_stored(passed):
            raise TncombError(f"{path} was not saved for {passed}")
        try:
            return descriptions.build_task(header["task"]), passed
        except TncombError:  # the task is on the user's own group, which no file can rebuild
            return None, passed
    if passed is not None:
        require_type("task", passed, AnyTask)
    task = passed or descriptions.build_task(header["task"])
    if task is not None:
        stored_task = header["task"] if passed else None
        if not stored_task or descriptions.describes(stored_task, task):
            for name in ("symmetry", "residual_symmetry", "finest_symmetry"):
                if is_stored(symmetry := getattr(task, name)):
                    return task, symmetry
            if is_stored(plain := Symmetry.plain(task.symmetry.chain.dimensions)):
                return task, plain
            # A file that holds the whole task may have any comb, such as one with a wider F.
            if stored_task and task.fingerprint() is None:
                return task, descriptions.build_symmetry(header["symmetry"])
        if passed is not None:
            raise TncombError(f"{path} was not saved for {passed}")
    return task, descriptions.build_symmetry(header["symmetry"])


def _figures(header: Any, history: np.ndarray) -> Fields:
    fields: Fields = {name: str(header[name]) for name in _WORDS}
    fields |= {name: nan if header[name] is None else float(header[name]) for name in _NUMBERS}
    if header["heralded"] and header["fidelity"] is header["task"] is None:  # a comb by itself
        fields |= {"merit": "probability", "probability": nan}
    if merit_named(fields["merit"]).heralded != header["heralded"]:
        raise ValueError(f"heralded is {header['heralded']}, but the merit is {fields['merit']}")
    if fields["standard_error"] < 0:
        raise ValueError("the standard error is negative")
    return fields | {
        "upper_bound": None if header["upper_bound"] is None else float(header["upper_bound"]),
        "seed": None if header["seed"] is None else int(header["seed"]),
        "truncation_error": float(header.get("truncation_error", 0)),
        "ancilla": None if header.get("ancilla") is None else int(header["ancilla"]),
        "strategy": strategy_named(header.get("strategy", "sequential")).name,
        "bounded": header.get("bounded") and strategy_named(header["bounded"]).name,
        "information": float(header["information"]) if "information" in header else None,
        "history": tuple(history.tolist()),
        "teeth": checked_names(header.get("teeth")),
        "fixed": tuple(map(int, header.get("fixed", ()))),
        "starts": int(header.get("starts", 0)),
        "agreed": int(header.get("agreed", 0)),
    }


def _reconciled(
    path: PathLike, header: Any, saved: Fields, comb: Comb | Process, task: AnyTask, corrected: bool
) -> Fields:
    """The stored figures if they are those of this comb on this task, and fresh ones otherwise.

    `corrected` says that the isometries were changed on loading, to make them exact.
    """
    fingerprint, has_task = header.get("fingerprint"), header["task"] is not None
    recognised = has_task and descriptions.matches(fingerprint, task.fingerprint())
    if recognised and not corrected:
        return saved
    measured = result_of(comb, task, merit=saved["merit"])
    fresh = {name: getattr(measured, name) for name in MEASURED}
    if not has_task and isnan(saved["fidelity"]):
        return saved | fresh | {"merit": measured.merit}
    # A file with no fingerprint shows its task only by the comb's score.
    margin = TOLERANCE if corrected else 1e-9
    spread = 5 * (saved["standard_error"] + fresh["standard_error"])
    differs = any(
        abs(saved[name] - fresh[name]) > margin * unit + spread
        for name, unit in (("fidelity", task.unit), ("probability", 1))
    )
    if recognised or (fingerprint is None and not differs):
        return saved | fresh if corrected else saved
    warn(f"{path} was saved for another target: its score is recomputed, and its bound dropped")
    return saved | fresh | {"upper_bound": None, "bounded": None, "stop": "", "history": ()}


@checked
def load(path: PathLike, task: AnyTask | Symmetry | None = None) -> Result:
    """Reads what `save` wrote. The figures are those stored; `verify` recomputes the fidelity.

    Args:
        path: the file.
        task: a file holds no code. So pass your own task to have it in the result, and your task or
            symmetry to open a comb of your own `Group` class. If the file was saved for another
            target, the figures are computed anew.

    Returns:
        A `Result`.

    Example:
        >>> import tncomb
        >>> tncomb.save(tncomb.solve("inversion", d=2, n=1), "comb.npz")
        >>> tncomb.load("comb.npz").task
        Task(inversion, U(2), n=1, reversing)
    """
    header, arrays = read_archive(path, FORMAT, VERSION)
    with reading(path, "a saved comb"):
        if header["cg_convention"] != CG_CONVENTION:
            raise TncombError(f"{path} uses the unknown CG convention {header['cg_convention']!r}")
        task, symmetry = _task_and_symmetry(path, header, task)
        figures = _figures(header, arrays["history"])
        try:
            comb = restored(header, arrays, symmetry)
            corrected = was_corrected(comb, arrays)
            if task is not None:
                require_match(comb, task)
                figures = _reconciled(path, header, figures, comb, task, corrected)
            elif corrected and figures["fidelity"] > 1 - EXACT:
                warn(f"{path} stores a fidelity that only rounding explains: load it with its task")
                figures["fidelity"] = nan
            return Result(task, comb, **figures)
        except TncombError as error:
            raise type(error)(f"cannot use {path}: {error}") from None
