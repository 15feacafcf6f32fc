"""What the pictures share."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from tncomb.groups.group import Label


def axis(ax: Axes | None, width: float = 6.0, height: float = 4.0) -> Axes:
    return ax or plt.subplots(figsize=(width, height), layout="constrained")[1]


def plain(text: str) -> str:
    """Keeps matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def label_text(label: Label) -> str:
    return ",".join(map(str, label)).replace("-", "\N{MINUS SIGN}")
