"""Draws the manual's diagrams into docs/figures. Each is narrow enough to read on a phone."""

from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

FOLDER = Path(__file__).resolve().parents[1] / "figures"
OURS, QUERY, INK = "#cfe3f5", "#fbd9a5", "#333333"
Point = tuple[float, float]


def box(ax: Axes, corner: Point, size: Point, text: str = "", fill: str = OURS) -> None:
    style = "round,pad=0,rounding_size=0.08"
    ax.add_patch(FancyBboxPatch(corner, *size, boxstyle=style, fc=fill, ec=INK, zorder=2))
    label(ax, (corner[0] + size[0] / 2, corner[1] + size[1] / 2), text)


def label(ax: Axes, at: Point, text: str, **style: object) -> None:
    ax.text(*at, text, **{"ha": "center", "va": "center", "color": INK, "zorder": 3} | style)


def wire(ax: Axes, points: Sequence[Point], text: str = "", **style: object) -> None:
    ax.plot(*zip(*points, strict=True), **{"color": INK, "lw": 1.3, "zorder": 1} | style)
    label(ax, ((points[0][0] + points[1][0]) / 2, points[0][1] + 0.25), text)


def query(ax: Axes, x: float, y: float, text: str = "U") -> None:
    box(ax, (x - 0.4, y - 0.3), (0.8, 0.6), text, QUERY)


def strategies(ax: Axes) -> Point:
    names = ("parallel", "sequential", "controlled", "general")
    for top, name in zip((11.2, 8.3, 5.4, 2.5), names, strict=True):
        upper, lower = top - 0.6, top - 1.5
        label(ax, (0, top + 0.2), name, ha="left", weight="bold")
        wire(ax, [(0, upper), (0.8, upper)], "P")
        wire(ax, [(9.2, upper), (10, upper)], "F")
        if name == "general":
            box(ax, (0.8, top - 2.2), (8.4, 2), "")
            label(ax, (5, top - 1.85), "any valid process matrix")
            for x in (3.3, 6.7):
                box(ax, (x - 1, upper - 0.75), (2, 0.9), fill="white")
                wire(ax, [(x - 1, upper - 0.3), (x + 1, upper - 0.3)], zorder=2)
                query(ax, x, upper - 0.3)
            continue
        for x in (0.8, 8.2) if name == "parallel" else (0.8, 4.5, 8.2):
            box(ax, (x, top - 2.2), (1, 2))
        wire(ax, [(1, top - 2.05), (9, top - 2.05)], lw=3)
        if name == "sequential":
            wire(ax, [(1, upper), (9, upper)])
            query(ax, 3.15, upper, "U₁")
            query(ax, 6.85, upper, "U₂")
            continue
        for y, (first, second) in ((upper, ("U₁", "U₂")), (lower + 0.1, ("U₂", "U₁"))):
            wire(ax, [(1, y), (9, y)], ls="-" if name == "parallel" else "--")
            query(ax, 5 if name == "parallel" else 3.15, y, first)
            if name == "controlled":
                query(ax, 6.85, y, second)
    return 10, 11.8


DIAGRAMS: list[Callable[[Axes], Point]] = [strategies]


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for draw in DIAGRAMS:
        with matplotlib.rc_context({"font.size": 13, "svg.hashsalt": "tncomb"}):
            ax = (figure := Figure()).add_axes((0, 0, 1, 1))
            width, height = draw(ax)
            ax.set(xlim=(-0.2, width + 0.2), ylim=(0, height))
            ax.set_axis_off()
            figure.set_size_inches(0.5 * (width + 0.4), 0.5 * height)
            figure.savefig(
                FOLDER / f"{draw.__name__}.svg", metadata={"Date": None, "Creator": None}
            )


if __name__ == "__main__":
    main()
