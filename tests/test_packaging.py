import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


def test_the_wheel_works_outside_the_checkout(tmp_path):
    site, root = tmp_path / "site", Path(__file__).parents[1]
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--quiet"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "-t", site, root], check=True)

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, encoding="utf-8")

    solved = run(site / "bin" / "tncomb", "solve", "inversion", "-d2", "-n2", "--json")
    assert json.loads(solved)["fidelity"] == pytest.approx(0.75)
    script = "import tncomb; print(tncomb.__file__, tncomb.load_exact('inversion-d3').comb.n)"
    assert run(sys.executable, "-c", script).split() == [str(site / "tncomb/__init__.py"), "10"]
    assert (site / "tncomb" / "py.typed").exists()
    assert (site / "tncomb" / "data" / "paper.csv").exists()
