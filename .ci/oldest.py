"""Prints pip constraints: the lowest version that pyproject.toml allows of each dependency."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def floors(requirements: list[str]) -> Iterator[str]:
    for requirement in requirements:
        if own := re.fullmatch(r"tncomb\[(.*)\]", requirement):
            for extra in own[1].split(","):
                yield from floors(PROJECT["optional-dependencies"][extra.strip()])
        elif not (floor := re.match(r"([\w.-]+) *>= *([\d.]+)", requirement)):
            raise SystemExit(f"{requirement} declares no lowest version")
        elif floor[1] == "torch":  # an old build brings several GB of CUDA libraries
            pins = (ROOT / "constraints.txt").read_text(encoding="utf-8")
            yield from re.findall(r"^torch==.*", pins, re.MULTILINE)
        else:
            yield f"{floor[1]}=={floor[2]}"


if __name__ == "__main__":
    print(*floors([*PROJECT["dependencies"], "tncomb[test]"]), sep="\n")
