"""Tables in Markdown, and the numbers in their cells."""

import re
from collections.abc import Iterable, Sequence

from tncomb.support.rounding import rounded_up_to_digits


def table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, cells)) + " |" for cells in (head, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(head), *lines[1:]])


def rough(value: float) -> str:
    """Two digits."""
    return f"{float(f'{value:.2g}'):g}"


def duration(seconds: float) -> str:
    if seconds < 0.1:
        return f"{rough(1000 * seconds)} ms"
    return f"{rough(seconds)} s" if seconds < 150 else f"{rough(seconds / 60)} min"


def gigabytes(size: float) -> str:
    return f"{rough(size)} GB"


def small(value: float) -> str:
    """One digit, rounded up."""
    return f"{rounded_up_to_digits(value, 1):.0e}".replace("e-0", "e-") if value > 0 else "0"


def decimals(value: float | str, digits: int = 6) -> str:
    return "1" if abs(1 - float(value)) < 1e-12 else f"{float(value):.{digits}f}"


def linked(source: str) -> str:
    source = re.sub(r"arXiv:([\w./-]+\d)", r"[arXiv:\1](https://arxiv.org/abs/\1)", source)
    return re.sub(r"doi:(\S+)", r"[journal](https://doi.org/\1)", source)
