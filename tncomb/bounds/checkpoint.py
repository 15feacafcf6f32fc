"""Resuming a long run of the interior-point method."""

import os
import time
import zlib

import numpy as np

from tncomb.bounds.blocks import Blocks, Point, least_eigenvalues
from tncomb.recoupled.walk import Walk
from tncomb.support.archive import read_archive, reading, write_archive
from tncomb.support.errors import TncombError
from tncomb.support.files import PathLike, require_writable

_FORMAT, _VERSION = "tncomb-bound-checkpoint", 1
INTERVAL_SECONDS = 30.0


class BoundCheckpoint:
    def __init__(self, path: PathLike, walk: Walk, blocks: list[Blocks]) -> None:
        require_writable(path)
        self.path, self.saved_at = path, time.monotonic()
        self.walk, self.blocks = walk, blocks
        self.problem = zlib.crc32(b"".join(b.sources.astype("<i8").tobytes() for b in blocks))

    def resume(self) -> Point | None:
        if not os.path.exists(self.path):
            return None
        header, arrays = read_archive(self.path, _FORMAT, _VERSION)
        with reading(self.path, "a checkpoint"):
            if header["problem"] != self.problem:
                raise TncombError(f"{self.path} is the checkpoint of another problem")
            grams = [arrays[f"grams_{k}"] for k in range(len(self.blocks))]
            self._require_feasible(point := Point(arrays["values"], grams))
            return point

    def _require_feasible(self, point: Point) -> None:
        count, values = self.walk.sector_count, np.append(point.values, 1.0)
        if point.values.shape != (count,) or values.dtype != float:
            raise ValueError("its values do not fit the problem")
        imbalance = np.zeros(count + 1)
        imbalance[: len(self.walk.start)] -= abs(self.walk.start) ** 2
        for block, grams in zip(self.blocks, point.grams, strict=True):
            levels = map(least_eigenvalues, (grams, block.slack(values)))
            if not all(level.min() > -1e-9 for level in levels):
                raise ValueError("its point is not feasible")
            imbalance += block.outflow(grams, count + 1)
        if not abs(imbalance[:-1]).max() < 1e-5:
            raise ValueError("its point does not conserve probability")

    def keep(self, point: Point, now: bool = False) -> None:
        if now or time.monotonic() - self.saved_at >= INTERVAL_SECONDS:
            header = {"format": _FORMAT, "version": _VERSION, "problem": self.problem}
            grams = {f"grams_{k}": gram for k, gram in enumerate(point.grams)}
            write_archive(self.path, header, {"values": point.values, **grams})
            self.saved_at = time.monotonic()
