import subprocess
import sys

import numpy as np
import pytest
import torch

import tncomb as tc
from tncomb.support import calls, memory


@pytest.mark.parametrize(
    ("entry", "root", "limit", "usage", "cache"),
    [
        ("0::/slurm/job/step", "", "memory.max", "memory.current", "inactive_file"),
        (
            "7:memory:/slurm/job/step",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ],
    ids=["v2", "v1"],
)
def test_a_parent_cgroup_limits_what_is_left(
    entry, root, limit, usage, cache, tmp_path, monkeypatch
):
    (job := tmp_path / root / "slurm" / "job").joinpath("step").mkdir(parents=True)
    contents = {limit: "9000", usage: "5000", "memory.stat": f"anon 7\n{cache} 1000"}
    for name, text in (contents | {f"step/{limit}": "max", "own": f"3:cpu:/x\n{entry}"}).items():
        (job / name).write_bytes(text.encode())
    monkeypatch.setattr(memory, "_MEMBERSHIP", job / "own")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available_bytes() == 5000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_ulimit_limits_what_is_left():
    script = """
import psutil
from tncomb.support.memory import available_bytes
process = psutil.Process()
process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 10**8,) * 2)
print(available_bytes())
"""
    assert 0.9e8 < float(subprocess.check_output([sys.executable, "-c", script])) <= 1e8


@pytest.mark.parametrize("allocate", [np.empty, torch.empty])
def test_a_failed_allocation_gets_the_usual_error(allocate):
    with pytest.raises(tc.TooLargeError, match=r"GB.*allocate"):
        calls.job(allocate)(10**16)


def test_other_errors_pass():
    with pytest.raises(RuntimeError, match="negative"):
        calls.job(torch.empty)(-1)
