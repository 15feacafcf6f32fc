"""The data that comes with the package."""

from pathlib import Path

from tncomb.io.comb_file import load
from tncomb.result import Result
from tncomb.support.errors import require_choice


def data_folder() -> Path:
    """A wheel carries `data/` inside the package; a clone keeps it at the top."""
    package = Path(__file__).resolve().parents[1]
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def load_exact(name: str) -> Result:
    """The numerically exact comb with the fewest queries, by a name such as "inversion-d3"."""
    folder = data_folder() / "combs"
    names = tuple(sorted(path.stem for path in folder.glob("*.npz")))
    return load(folder / f"{require_choice('comb', name, names)}.npz")
