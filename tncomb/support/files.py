"""Atomic writes, and clear errors for paths that cannot be used."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from tncomb.support.errors import TncombError

PathLike = str | os.PathLike[str]


def _destination(path: PathLike) -> Path:
    destination = Path(os.path.realpath(path))  # write through a link; do not replace it
    if destination.is_dir() or os.fspath(path).endswith(os.sep):
        raise TncombError(f"cannot write {path}: it is a directory")
    if destination.exists() and not destination.is_file():
        raise TncombError(f"cannot write {path}: it is not a regular file")
    if destination.exists() and not os.access(destination, os.W_OK):
        raise TncombError(f"cannot write {path}: it is read-only")
    return destination


@contextmanager
def _draft(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """A scratch file beside the destination, removed unless it was moved there."""
    try:
        destination = _destination(path)
        draft = destination.with_name(f".{uuid.uuid4().hex}.part")
        draft.touch(exist_ok=False)
        try:
            yield draft, destination
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise TncombError(f"cannot write {path}: {error.strerror or error}") from None


def require_writable(path: PathLike) -> None:
    with _draft(path):
        pass


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` whole, or not at all."""
    with _draft(path) as (draft, destination):
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, destination)


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())


def read_bytes(path: PathLike, most: int = -1) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            return stream.read(most)
    except OSError as error:
        raise TncombError(f"cannot read {path}: {error.strerror or error}") from None
