"""Builds the manual into build/site. The reference comes from the docstrings and the parser."""

import inspect
import re
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

import tncomb

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
TOPICS = {
    "Solving": ("solving", "result", "studies", "convex"),
    "Bounds and proofs": ("bounds", "checking", "proofs"),
    "Tasks": ("tasks",),
    "Networks and models": ("evaluation", "explicit", "training"),
    "Circuits": ("circuits",),
    "Combs": ("combs",),
    "Groups and transforms": ("groups", "schur"),
    "Files, tables and errors": ("io", "support"),
    "Pictures": ("plots",),
}
COMMANDS = """Command line
============

.. argparse::
   :module: tncomb.cli.parser
   :func: build_parser
   :prog: tncomb
   :nodefault:
"""


def public_names() -> dict[str, dict[str, object]]:
    """By topic. A name in a package that has no topic is an error."""
    topic_of = {package: topic for topic, packages in TOPICS.items() for package in packages}
    found: dict[str, dict[str, object]] = {topic: {} for topic in TOPICS}
    for module in (tncomb, tncomb.plots):
        for name in module.__all__:
            value = getattr(module, name)
            found[topic_of[value.__module__.split(".")[1]]][f"{module.__name__}.{name}"] = value
    return found


def reference_page(topic: str, names: dict[str, object]) -> str:
    ordered = sorted(names, key=lambda name: (inspect.isclass(names[name]), name))
    lines = [topic, "=" * len(topic), "", ".. autosummary::", "   :nosignatures:", ""]
    lines += [f"   ~{name}" for name in ordered]
    for name in ordered:
        lines += ["", f".. auto{'class' if inspect.isclass(names[name]) else 'function'}:: {name}"]
        if inspect.isclass(names[name]):
            lines += ["   :members:", "   :inherited-members: Module, BaseException"]
    return "\n".join([*lines, ""])


def contents(caption: str, pages: list[str]) -> str:
    return "\n".join(
        ["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""]
    )


def gather() -> None:
    """Keeps the clone's layout, so that the links between the pages hold."""
    shutil.rmtree(SOURCE, ignore_errors=True)
    patterns = (
        "docs/*.md",
        "docs/*.png",
        "docs/figures/*",
        "notebooks/*.ipynb",
        "data/README.md",
        "LICENSE",
        "*.cff",
    )
    for path in (path for pattern in patterns for path in ROOT.glob(pattern)):
        (SOURCE / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, SOURCE / path.relative_to(ROOT))
    pages = {
        f"reference/{topic.lower().split()[0].rstrip(',')}.rst": reference_page(topic, names)
        for topic, names in public_names().items()
    }
    pages["reference/commands.rst"] = COMMANDS
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    manual = re.findall(r"^\| \[.*?\]\((.*?\.md)\)", readme, flags=re.MULTILINE)
    notebooks = sorted(f"notebooks/{path.name}" for path in ROOT.glob("notebooks/*.ipynb"))
    sections = {"Manual": manual, "Notebooks": notebooks, "Reference": list(pages)}
    pages["index.md"] = readme + "".join(map(contents, sections, sections.values()))
    (SOURCE / "reference").mkdir()
    for name, text in pages.items():
        (SOURCE / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    gather()
    shutil.rmtree(SITE, ignore_errors=True)
    options = [
        "--quiet",
        "--fail-on-warning",
        "--conf-dir",
        str(HERE),
        "--doctree-dir",
        str(SOURCE / ".cache"),
    ]
    if status := build_main([*options, str(SOURCE), str(SITE)]):
        sys.exit(status)
    print(f"open {(SITE / 'index.html').relative_to(ROOT)}")
