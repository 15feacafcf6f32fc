"""Saved combs. docs/formats.md describes the file."""

from math import isfinite, nan, prod
from typing import Any

import numpy as np

from tncomb.combs.comb import Comb
from tncomb.combs.symmetry import Symmetry
from tncomb.combs.tooth import RayTooth, Tooth, flat_labels, sector_from_row
from tncomb.io import descriptions
from tncomb.networks.evaluation import evaluate
from tncomb.networks.walk import sector_masses
from tncomb.result import Result
from tncomb.schur.chain import Chain, Sector
from tncomb.support.archive import read_archive, reading, write_archive
from tncomb.support.arrays import runs
from tncomb.support.errors import TncombError
from tncomb.support.files import PathLike
from tncomb.tasks.task import Task

FORMAT, VERSION = "tncomb-comb", 1
CG_CONVENTION = "gelfand-tsetlin-1"
_RAY_ARRAYS = ("sectors", "in_sector", "sources", "out_sector", "images")
_NUMBERS = ("fidelity", "probability", "standard_error", "seconds")
_WORDS = ("merit", "route", "stop")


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


def _ray_tooth(arrays: dict[str, np.ndarray]) -> RayTooth:
    tooth = RayTooth(*(arrays[name] for name in _RAY_ARRAYS))
    for vectors, owner in ((tooth.sources, tooth.in_sector), (tooth.images, tooth.out_sector)):
        masses = sector_masses(vectors, owner)
        ordered = len(masses) == len(tooth.sectors) and (np.diff(owner) >= 0).all()
        if not ordered or not abs(masses - 1).max() < 1e-9:
            raise ValueError("a tooth's vectors are not unit vectors")
    return tooth


def _block_tooth(arrays: dict[str, np.ndarray], origin: Sector) -> Tooth:
    shapes, isometries = arrays["shapes"].tolist(), {}
    for row, shape, run in zip(arrays["sectors"], shapes, runs(map(prod, shapes)), strict=True):
        isometries[sector_from_row(row, origin)] = arrays["entries"][run].reshape(shape)
    if arrays["memory"].min() < 1:
        raise ValueError("a memory is empty")
    if "memory_sectors" not in arrays:
        return Tooth(isometries, int(arrays["memory"]))
    sectors = (sector_from_row(row, origin) for row in arrays["memory_sectors"])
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
    return _ray_tooth(own) if "images" in own else _block_tooth(own, chain.origin)


def result_of(comb: Comb, task: Task | None, route: str = "") -> Result:
    comb = comb.detached()
    if task is None:
        return Result(None, comb, nan, route=route)
    score = evaluate(comb, task)
    return Result(
        task,
        comb,
        score.fidelity,
        merit="probability" if comb.heralded else "fidelity",
        probability=score.probability if comb.heralded else 1.0,
        standard_error=score.standard_error,
        route=route,
    )


def save(saved: Result | Comb, path: PathLike, task: Task | None = None) -> None:
    """Writes a result, or a comb and optionally its task, to exactly `path`."""
    result = saved if isinstance(saved, Result) else result_of(saved, task)
    numbers = {name: getattr(result, name) for name in _NUMBERS}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "cg_convention": CG_CONVENTION,
        "task": descriptions.describe_task(result.task),
        "symmetry": descriptions.describe_symmetry(result.comb.symmetry),
        "heralded": result.comb.heralded,
        **{name: value if isfinite(value) else None for name, value in numbers.items()},
        **{name: getattr(result, name) for name in (*_WORDS, "seed", "upper_bound")},
    }
    arrays = {
        f"tooth_{index}_{name}": array
        for index, tooth in enumerate(result.comb.detached().teeth)
        for name, array in _tooth_arrays(tooth).items()
    }
    write_archive(path, header, {"history": np.array(result.history, dtype=float), **arrays})


def _context(
    path: PathLike, header: Any, given: Task | Symmetry | None
) -> tuple[Task | None, Symmetry]:
    stored = header["symmetry"]
    task = given if isinstance(given, Task) else None
    if given is None:
        task = descriptions.build_task(header["task"])
    symmetry = task.symmetry if task else given
    if isinstance(symmetry, Symmetry):
        same_task = not (task and header["task"]) or descriptions.matches(
            header["task"], descriptions.describe_task(task)
        )
        if same_task and descriptions.matches(stored, descriptions.describe_symmetry(symmetry)):
            return task, symmetry
        if given is not None:
            raise TncombError(f"{path} was not saved for {given}")
    return task, descriptions.build_symmetry(stored)


def load(path: PathLike, task: Task | Symmetry | None = None) -> Result:
    """Reads what `save` wrote. The figures are those stored; `verify` recomputes the fidelity.

    A file holds no code. So pass your own `task` to have it in the result, and your task or
    symmetry to open a comb of your own `Group` class.
    """
    header, arrays = read_archive(path, FORMAT, VERSION)
    with reading(path, "a saved comb"):
        if header["cg_convention"] != CG_CONVENTION:
            raise TncombError(f"{path} uses the unknown CG convention {header['cg_convention']!r}")
        task, symmetry = _context(path, header, task)
        teeth = [_tooth(arrays, k, symmetry.chain) for k in range(symmetry.n + 1)]
        fields: dict[str, Any] = {name: str(header[name]) for name in _WORDS}
        fields |= {name: nan if header[name] is None else float(header[name]) for name in _NUMBERS}
        return Result(
            task,
            Comb(symmetry, teeth, bool(header["heralded"])),
            upper_bound=None if header["upper_bound"] is None else float(header["upper_bound"]),
            seed=None if header["seed"] is None else int(header["seed"]),
            history=tuple(arrays["history"].tolist()),
            **fields,
        )
