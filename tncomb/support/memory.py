"""Refusing a job before it runs out of memory."""

import math
import os
from pathlib import Path

import psutil

from tncomb.support.errors import TncombError, TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**20


def available_bytes() -> float:
    """Free memory, capped by a container's limit and by TNCOMB_MAX_GB."""
    limits = [float(psutil.virtual_memory().available)]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(float(text))
    if setting := os.environ.get("TNCOMB_MAX_GB"):
        try:
            limits.append(float(setting) * 1e9)
        except ValueError:
            raise TncombError(f"TNCOMB_MAX_GB must be a number, not {setting!r}") from None
    return min(limits)


def format_bytes(size: float) -> str:
    if size > 1e300:  # exact integer estimates can exceed every float
        return f"1e+{math.floor(math.log10(size)) - 9} GB"
    return f"{size / 1e6:.3g} MB" if size < 1e9 else f"{size / 1e9:.3g} GB"


def require_memory(size: float, job: str) -> None:
    if size > _ALWAYS_FITS and size > (free := available_bytes()):
        raise TooLargeError(
            f"{job} needs about {format_bytes(size)} of memory, "
            f"and {format_bytes(free)} is available"
        )
