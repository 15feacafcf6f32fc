"""Grids of solves, stored cell by cell."""

import json
import tempfile
import uuid
from collections.abc import Generator, Iterable
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from tncomb.bounds.certificate import MERITS
from tncomb.io.comb_file import load, save
from tncomb.solving.solve import solve
from tncomb.studies.cluster import dask_client
from tncomb.studies.table import Row, Table
from tncomb.support.archive import reading, require_format
from tncomb.support.arrays import DTYPES
from tncomb.support.errors import TncombError, require_choice, require_integer, require_integers
from tncomb.support.files import PathLike, atomic_write, read_bytes, require_writable, write_text
from tncomb.support.progress import progress_bar
from tncomb.tasks.catalogue import TASK_NAMES

_MANIFEST, _FORMAT, _VERSION = "sweep.json", "tncomb-sweep", 1
_FIGURES = ("fidelity", "probability", "upper_bound", "gap", "route", "stop")


class Cell(NamedTuple):
    task: str
    d: int
    n: int
    seed: int

    @property
    def file(self) -> str:
        return f"{self.task}-d{self.d}-n{self.n}-seed{self.seed}.npz"


class _Job(NamedTuple):
    folder: str
    identity: str
    options: dict[str, Any]
    device: str | None


def _open_folder(folder: Path, options: dict[str, Any]) -> str:
    """The folder's identity. Cells in one folder must share their options."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TncombError(f"cannot make the folder {folder}: {error.strerror}") from None
    require_writable(path := folder / _MANIFEST)
    if not path.exists():
        manifest = {"format": _FORMAT, "version": _VERSION, "identity": uuid.uuid4().hex}
        write_text(path, json.dumps(manifest | {"options": options}))
    with reading(path, "a sweep's manifest"):
        require_format(path, stored := json.loads(read_bytes(path)), _FORMAT, _VERSION)
        if stored["options"] != options:
            raise TncombError(f"{folder} holds a sweep with other options: {stored['options']}")
        return str(stored["identity"])


def _solve_cell(cell: Cell, job: _Job) -> bytes:
    """A worker that shares the folder stores the cell itself, so the client may die meanwhile."""
    import torch

    manifest, threads = Path(job.folder, _MANIFEST), torch.get_num_threads()
    shared = manifest.exists() and job.identity in manifest.read_text()
    device = job.device or ("cuda" if torch.cuda.is_available() else "cpu")
    # One thread keeps sums in one order, so a cell has the same digits wherever it runs.
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        path = Path(job.folder if shared else scratch, cell.file)
        torch.set_num_threads(1)
        try:
            result = solve(*cell[:3], seed=cell.seed, device=device, progress=False, **job.options)
        finally:
            torch.set_num_threads(threads)
        if result.stop == "interrupted":
            raise KeyboardInterrupt
        save(result, path)
        return path.read_bytes()


def _serially(cells: list[Cell], job: _Job) -> Generator[tuple[Cell, bytes | Exception]]:
    for cell in cells:
        try:
            yield cell, _solve_cell(cell, job)
        except Exception as error:
            yield cell, error


def _on_dask(
    cells: list[Cell], job: _Job, scheduler: str | None, workers: int | None
) -> Generator[tuple[Cell, bytes | Exception]]:
    with dask_client(scheduler, workers) as client:
        from distributed import as_completed

        pending = {client.submit(_solve_cell, cell, job, pure=False): cell for cell in cells}
        for future in as_completed(pending):
            cell = pending.pop(future)
            try:
                yield cell, future.result()
            except Exception as error:
                yield cell, error


def _row(cell: Cell, folder: Path, error: Exception | None) -> Row:
    try:
        result = None if error else load(folder / cell.file)
    except TncombError as damage:
        result, error = None, damage
    return {
        **cell._asdict(),
        **{name: getattr(result, name, None) for name in _FIGURES},
        "memory": result.comb.memory if result else None,
        "file": cell.file if result else None,
        "error": f"{type(error).__name__}: {error}" if error else None,
    }


def sweep(
    tasks: str | Iterable[str],
    ds: int | Iterable[int],
    ns: int | Iterable[int],
    seeds: int | Iterable[int] = 0,
    *,
    folder: PathLike,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    merit: str = "fidelity",
    memory: int | None = None,
    bound: bool = True,
    dtype: str | None = None,
    progress: bool | None = None,
) -> Table:
    """Solves every combination, and returns one row for each. A rerun skips the stored cells.

    Cells run on the Dask cluster at `scheduler`, or else on `workers` local processes (by default
    one per GPU, or per core); `workers=0` runs them here, without Dask. Each result is saved in
    `folder`, beside the table as table.csv. A failed cell has an `error`, and a rerun tries it
    again. `device` defaults to a worker's GPU if it has one. The rest goes to `solve`.
    """
    names = [
        require_choice("task", t, TASK_NAMES)
        for t in ([tasks] if isinstance(tasks, str) else tasks)
    ]
    axes = map(require_integers, ("d", "n", "seed"), (ds, ns, seeds), (2, 0, 0))
    cells = list(dict.fromkeys(map(Cell._make, product(names, *axes))))
    workers = None if workers is None else require_integer("workers", workers, 0)
    memory = None if memory is None else require_integer("memory", memory, 1)
    options: dict[str, Any] = {"merit": require_choice("merit", merit, MERITS), "memory": memory}
    options |= {"bound": bool(bound), "dtype": dtype and require_choice("dtype", dtype, DTYPES)}
    home = Path(folder).resolve()
    job = _Job(str(home), _open_folder(home, options), options, device)
    missing, errors = [cell for cell in cells if not (home / cell.file).exists()], {}
    here = not missing or (workers == 0 and scheduler is None)
    outcomes = _serially(missing, job) if here else _on_dask(missing, job, scheduler, workers)
    with closing(outcomes), progress_bar("sweep", progress, len(missing)) as bar:
        for cell, outcome in outcomes:
            if isinstance(outcome, Exception):
                errors[cell] = outcome
            elif not (home / cell.file).exists():
                with atomic_write(home / cell.file) as stream:
                    stream.write(outcome)
            bar.update()
    table = Table([_row(cell, home, errors.get(cell)) for cell in cells])
    write_text(home / "table.csv", table.to_csv())
    return table
