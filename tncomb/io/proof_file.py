"""Saved proofs: JSON text, or that text under gzip. docs/formats.md describes the file."""

import gzip
import io
import json
import os
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from tncomb.checking.certificate import Certificate
from tncomb.checking.lattice import Sector
from tncomb.io import certificate_file
from tncomb.io.certificate_file import typed
from tncomb.proofs.proof import Proof
from tncomb.support.archive import reading, require_format
from tncomb.support.errors import TncombError, require_type
from tncomb.support.files import PathLike, atomic_write, read_bytes
from tncomb.support.memory import require_memory

FORMAT, VERSION = "tncomb-proof", 1
_LARGEST_BYTES = 256 * 2**20
_FRACTION = re.compile(r"(-?[0-9]{1,2000})(?:/([0-9]{1,2000}))?")


def save_proof(proof: Proof, path: PathLike) -> None:
    """Writes a proof as JSON text, with every number as an exact fraction.

    Args:
        proof: what `prove` gave.
        path: where to write. If it ends in .gz, the text is compressed.

    Example:
        >>> import tncomb
        >>> tncomb.save_proof(tncomb.prove("inversion", d=2), "proof.json")
    """
    require_type("proof", proof, Proof)
    blocks = proof.blocks and [
        [
            [*key, [list(map(str, row[: k + 1])) for k, row in enumerate(x)]]
            for key, x in step.items()
        ]
        for step in proof.blocks
    ]
    values = proof.obstruction and [
        [[*s, str(y)] for s, y in step.items()] for step in proof.obstruction
    ]
    document = {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(proof, name) for name in ("task", "d", "queries")},
        "obstruction": values,
        "certificate": proof.certificate and certificate_file.describe(proof.certificate),
        "blocks": blocks,
    }
    content = (
        json.dumps(document, separators=(",", ":")).replace("],[[", "],\n[[") + "\n"
    ).encode()
    with atomic_write(path) as stream:
        stream.write(
            gzip.compress(content, mtime=0) if os.fspath(path).endswith(".gz") else content
        )


def _fraction(text: Any) -> Fraction:
    if not (parts := _FRACTION.fullmatch(typed(text, str))):
        raise ValueError(f"{text[:30]!r} is not a fraction of at most 2000 digits")
    return Fraction(int(parts[1]), int(parts[2] or 1))


def _symmetric(triangle: Any) -> tuple[tuple[Fraction, ...], ...]:
    if [len(typed(row, list)) for row in triangle] != list(range(1, len(triangle) + 1)):
        raise ValueError("a matrix is not a lower triangle")
    rows, span = [list(map(_fraction, row)) for row in triangle], range(len(triangle))
    return tuple(tuple(rows[max(i, j)][min(i, j)] for j in span) for i in span)


def _steps(steps: Any, parse: Callable[[Any], Any]) -> tuple[dict[Sector, Any], ...] | None:
    def weight(entries: Any) -> tuple[int, ...]:
        return tuple(typed(entry, int) for entry in entries)

    if steps is None:
        return None
    parsed = tuple({(weight(a), weight(b)): parse(x) for a, b, x in step} for step in steps)
    if list(map(len, parsed)) != list(map(len, steps)):
        raise ValueError("a label stands twice in one step")
    return parsed


def _document(path: PathLike) -> Any:
    content = read_bytes(path, _LARGEST_BYTES + 1)
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_LARGEST_BYTES + 1)
    if len(content) > _LARGEST_BYTES:
        raise TncombError(f"{path} holds more than {_LARGEST_BYTES >> 20} MB, which is too much")
    require_memory(30 * len(content), f"reading {path}")
    return json.loads(content)


def _proof(path: PathLike, document: Any) -> Proof:
    require_format(path, document, FORMAT, VERSION)
    stored = document["certificate"]
    return Proof(
        typed(document["task"], str),
        typed(document["d"], int),
        typed(document["queries"], int),
        _steps(document["blocks"], _symmetric),
        _steps(document["obstruction"], _fraction),
        None if stored is None else certificate_file.build(path, stored),
    )


def load_proof(path: PathLike) -> Proof:
    """Reads a proof without judging it: pass it to `check`.

    Args:
        path: a file that `save_proof` or `tncomb prove` wrote.

    Returns:
        The `Proof`.

    Example:
        >>> import tncomb
        >>> tncomb.save_proof(tncomb.prove("conjugation", d=4), "proof.json.gz")
        >>> tncomb.check(tncomb.load_proof("proof.json.gz"))
        3
    """
    with reading(path, "a proof"):
        return _proof(path, _document(path))


def load_either(path: PathLike) -> Proof | Certificate:
    with reading(path, "a certificate or a proof"):
        document = _document(path)
        is_proof = document["format"] == FORMAT
        return _proof(path, document) if is_proof else certificate_file.build(path, document)
