"""Resuming a long run of the interior method or of the alternating passes."""

import os
import time
import zlib
from typing import Any, NamedTuple

import numpy as np

from tncomb.sdp.programs.sizes import ALTERNATING
from tncomb.sdp.solvers.alternating import Alternation
from tncomb.sdp.solvers.blocks import Point, Program, least_eigenvalues
from tncomb.support.archive import read_archive, reading, write_archive
from tncomb.support.errors import TncombError
from tncomb.support.files import PathLike, require_writable

_FORMAT, _VERSION = "tncomb-bound-checkpoint", 3
INTERVAL_SECONDS = 30.0
_WORK_PER_WRITE = 10  # a large file is written so seldom that it takes a tenth of the time


class CheckpointFile(NamedTuple):
    """Where to keep a checkpoint. In version 2 the SDP may use a symmetry that was not declared.

    The alternating passes write version 3, for which that holds too.

    Before release 0.3, scores whose `unit` is below 1 were not scaled up to 1. The values in a
    checkpoint of that time are rescaled when it is resumed.
    """

    path: PathLike
    version: int
    unit: float = 1.0


def stored_version(path: PathLike | None) -> int | None:
    if path is None or not os.path.exists(path):
        return None
    return int(read_archive(path, _FORMAT, _VERSION)[0]["version"])


def method_of(version: int) -> str:
    return ALTERNATING if version == _VERSION else "interior"


class _Checkpoint:
    def __init__(self, path: PathLike, version: int, program: Program) -> None:
        require_writable(path)
        self.path, self.version, self.program = path, version, program
        self.problem = zlib.crc32(
            b"".join(b.sources.astype("<i8").tobytes() for b in program.blocks)
        )
        self.saved_at, self.seconds_to_write = time.monotonic(), 0.0

    def _read(self) -> tuple[Any, dict[str, np.ndarray]]:
        header, arrays = read_archive(self.path, _FORMAT, _VERSION)
        if (method := method_of(header["version"])) != method_of(self.version):
            raise TncombError(f"{self.path} is a checkpoint of method {method!r}")
        with reading(self.path, "a checkpoint"):
            self._require_same(header["problem"] == self.problem)
        return header, arrays

    def _require_same(self, is_same: bool) -> None:
        if not is_same:
            raise TncombError(f"{self.path} is the checkpoint of another problem")

    @property
    def _is_due(self) -> bool:
        interval = INTERVAL_SECONDS and max(
            INTERVAL_SECONDS, _WORK_PER_WRITE * self.seconds_to_write
        )
        return time.monotonic() - self.saved_at >= interval

    def _write(self, arrays: dict[str, np.ndarray], **fields: Any) -> None:
        began = time.monotonic()
        header = {"format": _FORMAT, "version": self.version, "problem": self.problem}
        write_archive(self.path, header | fields, arrays)
        self.saved_at = time.monotonic()
        self.seconds_to_write = self.saved_at - began


class AlternationCheckpoint(_Checkpoint):
    def __init__(self, file: CheckpointFile, run: Alternation) -> None:
        super().__init__(file.path, _VERSION, run.program)
        self.run = run

    def resume(self) -> None:
        """Another problem of the same shape shows itself by another score or bound."""
        if os.path.exists(self.path):
            header, arrays = self._read()
            with reading(self.path, "a checkpoint"):
                self.run.restore(arrays, int(header["rounds"]), float(header["source"]))
                stored = header["score"], header["bound"]
                self._require_same(np.allclose(stored, self._figures, rtol=0, atol=1e-9))

    @property
    def _figures(self) -> tuple[float, float]:
        return self.run.primal.score, min(self.run.dual.bound, 1.0)

    def keep(self, now: bool = False) -> None:
        if now or self._is_due:
            run, (score, bound) = self.run, self._figures
            self._write(
                run.arrays(), score=score, bound=bound, rounds=run.rounds, source=run.source
            )


class InteriorCheckpoint(_Checkpoint):
    def __init__(self, file: CheckpointFile, program: Program, start: Point) -> None:
        super().__init__(file.path, file.version, program)
        self.unit = file.unit
        # A fixed tolerance on the imbalance makes sense only if the Gram matrices are at most 1.
        is_small = max(abs(gram).max() for gram in start.grams) < 1 + 1e-9
        self.is_balanced = is_small and abs(program.imbalance(start.grams)).max() < 1e-9

    def resume(self) -> Point | None:
        if not os.path.exists(self.path):
            return None
        _, arrays = self._read()
        # Another problem with the same blocks shows itself only by a point that does not fit.
        with reading(self.path, "a checkpoint of this problem"):
            grams = [arrays[f"grams_{k}"] for k in range(len(self.program.blocks))]
            try:
                self._require_feasible(point := Point(arrays["values"], grams))
            except ValueError:
                self._require_feasible(point := Point(point.values / min(1, self.unit), grams))
            return point

    def _require_feasible(self, point: Point) -> None:
        if point.values.shape != self.program.cost.shape or point.values.dtype != float:
            raise ValueError("its values do not fit the problem")
        levels = map(least_eigenvalues, [*point.grams, *self.program.slacks(point.values)])
        if not all(level.min() > -1e-9 for level in levels):
            raise ValueError("its point is not feasible")
        # If the start violates the primal's equations, a point on the way may do so too.
        imbalance = abs(self.program.imbalance(point.grams)).max()
        if not imbalance < (1e-5 if self.is_balanced else np.inf):
            raise ValueError("its point does not conserve probability")

    def keep(self, point: Point, now: bool = False) -> None:
        if now or self._is_due:
            grams = {f"grams_{k}": gram for k, gram in enumerate(point.grams)}
            self._write({"values": point.values, **grams})
