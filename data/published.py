"""Runs the problems of published.toml, and compares the answers with their sources'."""

import time
import tomllib
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

Problem = dict[str, Any]
LISTED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
EXACT_WITHIN = 1e-7


def answers(problems: Sequence[Problem]) -> Iterator[dict[str, Any]]:
    """The problems share their variables, as the cells of a notebook do."""
    variables: dict[str, Any] = {}
    exec(LISTED["preamble"] + 'solve("conjugation", 2, 1)  # imports', variables)
    for problem in problems:
        began = time.perf_counter()
        exec(problem["code"], variables)
        ours = " ".join(repr(float(value)) for value in variables.pop("ours"))
        seconds = round(time.perf_counter() - began, 2)
        yield {"problem": problem["name"], "ours": ours, "seconds": seconds}


def disagreements(problem: Problem, ours: str) -> list[int]:
    """The places in the list where our value does not round to the published one."""
    places = []
    for place, (theirs, own) in enumerate(zip(problem["published"], ours.split(), strict=True)):
        rounding = 0.5 * 10.0 ** -len(theirs.split(".")[1]) if "." in theirs else EXACT_WITHIN
        if not abs(float(own) - Fraction(theirs)) <= problem.get("within", rounding):
            places.append(place)
    return places
