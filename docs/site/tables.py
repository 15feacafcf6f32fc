"""Writes each generated table into the page that marks its place."""

import re
from pathlib import Path

from docs.site import benchmark_tables, result_tables
from tncomb.support.files import write_text

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PLACE = re.compile(r"<!-- generated: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
TABLES = {make.__name__: make for make in (*result_tables.TABLES, *benchmark_tables.TABLES)}


def filled(text: str) -> str:
    return PLACE.sub(
        lambda at: f"<!-- generated: {at[1]} -->\n\n{TABLES[at[1]]()}\n\n<!-- end -->", text
    )


if __name__ == "__main__":
    for page in PAGES:
        if (new := filled(old := page.read_text(encoding="utf-8"))) != old:
            write_text(page, new)
