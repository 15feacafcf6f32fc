import multiprocessing
import operator
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import pytest

import tncomb as tc
from tests.reference import assert_close


@pytest.fixture(scope="module")
def pool():
    """A fresh interpreter, in which hashes differ."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as running:
        yield running


def test_tasks_and_results_cross_processes(pool):
    wire = tc.symmetric_group(3).defining
    for task in (tc.make_task("cloning", 2, 1), tc.Task(lambda g: g.T, wire, 1)):
        there, here = pool.submit(tc.solve, task).result(), tc.solve(task)
        assert there.history == here.history
        assert hash(there.comb.symmetry) == hash(task.symmetry)
        assert_close(tc.verify(there.comb, there.task).fidelity, here.fidelity)


def test_bounds_and_models_cross_processes(pool):
    found = pool.submit(tc.bound, "inversion", 2, 2).result()
    assert found.certificate == tc.bound("inversion", 2, 2).certificate
    assert found.task.young_form is not None
    for kind in (tc.RayModel, tc.IsometryModel):
        model = pool.submit(kind, found.task).result()
        copied = pickle.loads(pickle.dumps(model))
        assert pool.submit(operator.methodcaller("__repr__"), model).result() == repr(model)
        assert model().item() == copied().item() == kind(found.task)().item()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere pools do not fork")
def test_solve_in_a_pool_forked_after_threads_ran(monkeypatch):
    script = """
import multiprocessing, torch, tncomb
torch.ones(10**6).exp().sum()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(tncomb.solve, ("transposition", 7, 16)).exact)
"""
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert subprocess.check_output([sys.executable, "-c", script], timeout=120).strip() == b"True"


FORKS = """
import concurrent.futures, multiprocessing, os

def report():
    from tncomb.support.threads import single_threaded
    print(single_threaded(), flush=True)

def fork_in_every_way():
    (process := multiprocessing.Process(target=report)).start()
    process.join()
    with concurrent.futures.ProcessPoolExecutor(1) as pool:
        pool.submit(report).result()
    if not os.fork():
        report()
        os._exit(0)
    os.wait()

multiprocessing.set_start_method("fork")
fork_in_every_way()
import tncomb
fork_in_every_way()
report()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux remembers every fork")
def test_every_fork_is_noticed_before_and_after_the_import():
    said = subprocess.check_output([sys.executable, "-c", FORKS], timeout=60)
    assert said.split() == [b"True"] * 6 + [b"False"]
