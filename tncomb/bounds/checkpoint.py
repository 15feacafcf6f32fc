"""Resuming a long run of the interior-point method."""

import os
import time
import zlib

from tncomb.bounds.blocks import Blocks, Point
from tncomb.support.archive import read_archive, reading, write_archive
from tncomb.support.errors import TncombError
from tncomb.support.files import PathLike, require_writable

_FORMAT, _VERSION = "tncomb-bound-checkpoint", 1
INTERVAL_SECONDS = 30.0


class BoundCheckpoint:
    def __init__(self, path: PathLike, blocks: list[Blocks]) -> None:
        require_writable(path)
        self.path, self.saved_at = path, time.monotonic()
        self.groups = len(blocks)
        self.problem = zlib.crc32(b"".join(b.sources.astype("<i8").tobytes() for b in blocks))

    def resume(self) -> Point | None:
        if not os.path.exists(self.path):
            return None
        header, arrays = read_archive(self.path, _FORMAT, _VERSION)
        with reading(self.path, "a checkpoint"):
            if header["problem"] != self.problem:
                raise TncombError(f"{self.path} is the checkpoint of another problem")
            return Point(arrays["values"], [arrays[f"grams_{k}"] for k in range(self.groups)])

    def keep(self, point: Point, now: bool = False) -> None:
        if now or time.monotonic() - self.saved_at >= INTERVAL_SECONDS:
            header = {"format": _FORMAT, "version": _VERSION, "problem": self.problem}
            grams = {f"grams_{k}": gram for k, gram in enumerate(point.grams)}
            write_archive(self.path, header, {"values": point.values, **grams})
            self.saved_at = time.monotonic()
