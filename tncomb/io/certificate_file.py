"""Saved certificates: JSON text. docs/formats.md describes the file."""

import json
from dataclasses import asdict
from typing import Any

from tncomb.checking.certificate import Certificate
from tncomb.support.archive import reading, require_format
from tncomb.support.files import PathLike, read_bytes, write_text

FORMAT, VERSION = "tncomb-certificate", 1


def save_certificate(certificate: Certificate, path: PathLike) -> None:
    """Writes JSON text that keeps every bit of each number."""
    document = {"format": FORMAT, "version": VERSION, **asdict(certificate)}
    write_text(path, json.dumps(document).replace("], [", "],\n[") + "\n")


def _typed(value: object, *kinds: type) -> Any:
    if type(value) not in kinds:
        raise TypeError(f"{value!r} is not of type {kinds[0].__name__}")
    return value


def load_certificate(path: PathLike) -> Certificate:
    """Reads a certificate without judging it: pass it to `check`."""
    content = read_bytes(path)
    with reading(path, "a certificate"):
        document = json.loads(content)
        require_format(path, document, FORMAT, VERSION)
        return Certificate(
            task=_typed(document["task"], str),
            d=_typed(document["d"], int),
            n=_typed(document["n"], int),
            merit=_typed(document["merit"], str),
            upper_bound=float(_typed(document["upper_bound"], float, int)),
            values=tuple(
                tuple(float(_typed(value, float, int)) for value in step)
                for step in document["values"]
            ),
        )
