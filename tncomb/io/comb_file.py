"""Saved combs. docs/formats.md describes the file."""

from math import isfinite, isnan, nan, prod
from typing import Any

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.symmetry import Symmetry
from tncomb.combs.tooth import RayTooth, Tooth, flat_labels, sectors_of
from tncomb.evaluation.score import evaluate
from tncomb.explicit.circuit import require_match
from tncomb.io import descriptions
from tncomb.questions.merits import merit_named
from tncomb.result import EXACT, Result
from tncomb.schur.chain import Chain, Sector
from tncomb.support.archive import read_archive, reading, write_archive
from tncomb.support.arrays import runs
from tncomb.support.calls import checked
from tncomb.support.errors import TncombError, require_type, warn
from tncomb.support.files import PathLike
from tncomb.support.inputs import TOLERANCE, as_ndarray, note_correction
from tncomb.tasks.task import AnyTask
from tncomb.walks.walk import sector_masses

FORMAT, VERSION = "tncomb-comb", 2
CG_CONVENTION = "gelfand-tsetlin-1"
_RAY_ARRAYS = ("sectors", "in_sector", "sources", "out_sector", "images")
_NUMBERS = ("fidelity", "probability", "standard_error", "seconds")
_WORDS = ("merit", "route", "stop")
_OPTIONAL = ("seed", "upper_bound", "truncation_error", "ancilla")
_MEASURED = ("fidelity", "probability", "standard_error", "truncation_error")
_UNTOUCHED = 1e-13


def _tooth_arrays(tooth: Tooth | RayTooth) -> dict[str, np.ndarray]:
    if isinstance(tooth, RayTooth):
        return {name: getattr(tooth, name) for name in _RAY_ARRAYS}
    arrays = {
        "sectors": tooth.sectors,
        "shapes": np.array([isometry.shape for isometry in tooth.arrays], dtype=np.int64),
        "entries": np.concatenate([np.zeros(0), *tooth.arrays], axis=None),
    }
    if isinstance(tooth.memory, int):
        return arrays | {"memory": np.array(tooth.memory)}
    sizes = np.array(list(tooth.memory.values()))
    return arrays | {"memory": sizes, "memory_sectors": flat_labels(tooth.memory)}


def _unit_vectors(vectors: np.ndarray, owner: np.ndarray, sectors: int) -> np.ndarray:
    masses = sector_masses(vectors, owner)
    ordered = len(masses) == sectors and (np.diff(owner) >= 0).all()
    if not ordered or not (defect := abs(masses - 1).max()) <= TOLERANCE:
        raise ValueError("a tooth's vectors are not unit vectors")
    note_correction("a tooth", defect / 2)
    return vectors if defect < _UNTOUCHED else vectors / np.sqrt(masses)[owner, None]


def _ray_tooth(arrays: dict[str, np.ndarray]) -> RayTooth:
    sectors, in_sector, sources, out_sector, images = (arrays[name] for name in _RAY_ARRAYS)
    sources = _unit_vectors(as_ndarray(sources, "a tooth"), in_sector, len(sectors))
    images = _unit_vectors(as_ndarray(images, "a tooth"), out_sector, len(sectors))
    return RayTooth(sectors, in_sector, sources, out_sector, images)


def _block_tooth(arrays: dict[str, np.ndarray], origin: Sector) -> Tooth:
    shapes = arrays["shapes"].tolist()
    parts = zip(sectors_of(arrays["sectors"], origin), shapes, runs(map(prod, shapes)), strict=True)
    isometries = {sector: arrays["entries"][run].reshape(shape) for sector, shape, run in parts}
    if arrays["memory"].min() < 1:
        raise ValueError("a memory is empty")
    if "memory_sectors" not in arrays:
        return Tooth(isometries, int(arrays["memory"]))
    sectors = sectors_of(arrays["memory_sectors"], origin)
    return Tooth(isometries, dict(zip(sectors, arrays["memory"].tolist(), strict=True)))


def _tooth(arrays: dict[str, np.ndarray], index: int, chain: Chain) -> Tooth | RayTooth:
    prefix = f"tooth_{index}_"
    own = {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}
    if len(rows := own["sectors"]):
        legs = np.split(rows, [len(chain.origin[0])][: len(chain.origin) - 1], axis=1)
        for group, labels in zip(chain.groups, legs, strict=True):
            fits = rows.dtype.kind == "i" and labels.shape[1] == len(group.trivial)
            if not fits or not all(map(group.is_label, set(map(tuple, labels.tolist())))):
                raise ValueError("sector labels do not fit the groups")
        if len(np.unique(rows, axis=0)) < len(rows):
            raise ValueError("a sector is stored twice")
    return _ray_tooth(own) if "images" in own else _block_tooth(own, chain.origin)


def result_of(comb: Comb, task: AnyTask | None, route: str = "") -> Result:
    comb = comb.detached()
    if task is None:
        return Result(None, comb, nan, route=route)
    task, merit = task.detached(), "probability" if comb.heralded else "fidelity"
    return Result.of(task, comb, evaluate(comb, task), merit=merit, route=route)


@checked
def save(saved: Result | Comb, path: PathLike, task: AnyTask | None = None) -> None:
    """Writes a result or a comb, atomically and with no pickle.

    Args:
        saved: a `Result`, or a `Comb`.
        path: exactly where to write.
        task: for a bare comb, the task to score it on and to store with it.

    Example:
        >>> import tncomb
        >>> tncomb.save(tncomb.solve("inversion", d=2, n=1), "comb.npz")
    """
    if not isinstance(saved, Result):
        require_type("saved", saved, Comb)
    result = saved if isinstance(saved, Result) else result_of(saved, task)
    numbers = {name: getattr(result, name) for name in _NUMBERS}
    described = descriptions.describe_task(result.task)
    header = {
        "format": FORMAT,
        # An older release can open whatever it would not misread.
        "version": descriptions.least_version(described),
        "cg_convention": CG_CONVENTION,
        "task": described,
        "fingerprint": result.task and result.task.fingerprint(),
        "symmetry": descriptions.describe_symmetry(result.comb.symmetry),
        "heralded": result.comb.heralded,
        **{name: value if isfinite(value) else None for name, value in numbers.items()},
        **{name: getattr(result, name) for name in (*_WORDS, *_OPTIONAL)},
    }
    arrays = {
        f"tooth_{index}_{name}": array
        for index, tooth in enumerate(result.comb.detached().teeth)
        for name, array in _tooth_arrays(tooth).items()
    }
    write_archive(path, header, {"history": np.array(result.history, dtype=float), **arrays})


def _context(
    path: PathLike, header: Any, given: AnyTask | Symmetry | None
) -> tuple[AnyTask | None, Symmetry]:
    def is_stored(symmetry: Symmetry | None) -> bool:
        described = symmetry and descriptions.describe_symmetry(symmetry)
        return descriptions.matches(header["symmetry"], described)

    if isinstance(given, Symmetry):
        if is_stored(given):
            return None, given
        raise TncombError(f"{path} was not saved for {given}")
    if given is not None:
        require_type("task", given, AnyTask)
    task = given or descriptions.build_task(header["task"])
    if task is not None:
        named = header["task"] if given else None
        if not named or descriptions.matches(named, descriptions.describe_task(task)):
            for name in ("symmetry", "residual_symmetry", "finest_symmetry"):
                if is_stored(symmetry := getattr(task, name)):
                    return task, symmetry
        if given is not None:
            raise TncombError(f"{path} was not saved for {given}")
    return task, descriptions.build_symmetry(header["symmetry"])


def _was_corrected(comb: Comb, arrays: dict[str, np.ndarray]) -> bool:
    """Whether the stored isometries had to be made exact, as single-precision ones have."""
    return any(
        abs(array - arrays[f"tooth_{index}_{name}"]).max(initial=0) > _UNTOUCHED
        for index, tooth in enumerate(comb.teeth)
        for name, array in _tooth_arrays(tooth).items()
        if name in ("entries", "sources", "images")
    )


def _figures(header: Any, history: np.ndarray) -> dict[str, Any]:
    fields: dict[str, Any] = {name: str(header[name]) for name in _WORDS}
    fields |= {name: nan if header[name] is None else float(header[name]) for name in _NUMBERS}
    if merit_named(fields["merit"]).heralded != header["heralded"]:
        raise ValueError(f"heralded is {header['heralded']}, but the merit is {fields['merit']}")
    if fields["standard_error"] < 0:
        raise ValueError("the standard error is negative")
    return fields | {
        "upper_bound": None if header["upper_bound"] is None else float(header["upper_bound"]),
        "seed": None if header["seed"] is None else int(header["seed"]),
        "truncation_error": float(header.get("truncation_error", 0)),
        "ancilla": None if header.get("ancilla") is None else int(header["ancilla"]),
        "history": tuple(history.tolist()),
    }


def _reconciled(
    path: PathLike, header: Any, stored: dict[str, Any], comb: Comb, task: AnyTask, corrected: bool
) -> dict[str, Any]:
    """The stored figures if they are those of this comb on this task, and fresh ones otherwise."""
    own, known = task.fingerprint(), header.get("fingerprint")
    recognised = header["task"] is not None and descriptions.matches(known, own)
    if recognised and not corrected:
        return stored
    measured = result_of(comb, task)
    fresh = {name: getattr(measured, name) for name in _MEASURED}
    if header["task"] is None and isnan(stored["fidelity"]):
        return stored | fresh
    # A file with no fingerprint shows its task only by the comb's score.
    room = TOLERANCE if corrected else 1e-9
    room += 5 * (stored["standard_error"] + fresh["standard_error"])
    differs = any(abs(stored[name] - fresh[name]) > room for name in ("fidelity", "probability"))
    if recognised or (known is None and not differs):
        return stored | fresh if corrected else stored
    warn(f"{path} was saved for another target: its score is recomputed, and its bound dropped")
    return stored | fresh | {"upper_bound": None, "stop": "", "history": ()}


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
        task, symmetry = _context(path, header, task)
        figures = _figures(header, arrays["history"])
        try:
            teeth = [_tooth(arrays, k, symmetry.chain) for k in range(symmetry.n + 1)]
            comb = Comb(symmetry, teeth, bool(header["heralded"]))
            corrected = _was_corrected(comb, arrays)
            if task is not None:
                require_match(comb, task)
                figures = _reconciled(path, header, figures, comb, task, corrected)
            elif corrected and figures["fidelity"] > 1 - EXACT:
                warn(f"{path} stores a fidelity that only rounding explains: load it with its task")
                figures["fidelity"] = nan
            return Result(task, comb, **figures)
        except TncombError as error:
            raise type(error)(f"cannot use {path}: {error}") from None
