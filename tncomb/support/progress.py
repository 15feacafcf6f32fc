"""Progress bars for terminals and notebooks."""

import sys
from typing import Any

from tqdm import tqdm

DELAY_SECONDS = 2
_LONG_SECONDS = 60


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or sys.stderr.isatty()


def progress_bar(label: str, show: bool | None, total: int | None = None) -> Any:
    """A text bar that appears after two seconds. With `show=None` a pipe gets none."""
    hidden = not (_is_watched() if show is None else show)
    return tqdm(
        desc=label, total=total, disable=hidden, delay=DELAY_SECONDS, leave=False, mininterval=0.5
    )


def announce(reason: str, seconds: float, show: bool | None) -> bool:
    """Says why a job will take minutes, in a pipe too. Returns whether it spoke."""
    if speaks := seconds >= _LONG_SECONDS and show is not False:
        minutes = f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
        print(f"tncomb: {reason}, which may take about {minutes}", file=sys.stderr, flush=True)
    return speaks
