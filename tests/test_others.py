"""`python -m benchmarks.others`, on circuits whose figures are known in closed form."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import unitary_group

from benchmarks import others

Y = np.array([[0, -1j], [1j, 0]])
HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nopaque query a;\nqreg q[3];\n'


@pytest.fixture
def run(capsys):
    def command(*words):
        others.main([str(word) for word in words])
        return json.loads(capsys.readouterr().out)

    return command


@pytest.fixture
def fidelity(run, tmp_path):
    def command(teeth, task="inversion", d=2, samples=500):
        np.save(path := tmp_path / "teeth.npy", teeth)
        return run("fidelity", path, "--task", task, "-d", d, "--samples", samples)

    return command


@pytest.fixture
def gates(run, tmp_path):
    pytest.importorskip("qiskit")

    def command(body, *options):
        (path := tmp_path / "circuit.qasm").write_text(HEADER + body, encoding="utf-8")
        return run("gates", path, *options)

    return command


@pytest.fixture
def refusal(capsys):
    def message(command, *arguments, **options):
        with pytest.raises(SystemExit, match="2"):
            command(*arguments, **options)
        return capsys.readouterr().err

    return message


@pytest.mark.parametrize(
    ("task", "d", "expected"),
    # E |tr U²|² = E |tr ŪU|² = 2, by Weingarten's formula.
    [("inversion", 2, 2 / 4), ("inversion", 3, 2 / 9), ("transposition", 3, 2 / 9)],
)
def test_a_bare_query_has_the_moments_of_haar_measure(fidelity, task, d, expected):
    found = fidelity([np.eye(5 * d)] * 2, task, d, samples=2000)
    assert (found["queries"], found["ancilla"]) == (1, 5)
    assert abs(found["fidelity"] - expected) < 4 * found["standard_error"] < 0.04


def test_the_standard_error_is_that_of_the_mean(fidelity):
    """With no query F = |tr U|² / 9, and |tr U|² has variance 1."""
    found = fidelity([np.eye(3)], d=3, samples=2000)
    assert found["standard_error"] == pytest.approx(1 / 9 / np.sqrt(2000), rel=0.1)


@pytest.mark.parametrize("task", ["inversion", "transposition"])
def test_the_layout_agrees_with_kronecker_products(fidelity, task):
    teeth = unitary_group.rvs(6, size=3, random_state=1)
    values = []
    for u in others.haar(2, 10):
        query = np.kron(np.eye(3), u)
        whole = teeth[2] @ query @ teeth[1] @ query @ teeth[0]
        undo = np.linalg.inv(np.linalg.inv(u) if task == "inversion" else u.T)
        values.append(sum(abs(np.trace(undo @ whole[a : a + 2, :2])) ** 2 for a in (0, 2, 4)) / 4)
    assert fidelity(teeth, task, samples=10)["fidelity"] == pytest.approx(np.mean(values))


@pytest.mark.parametrize(
    ("teeth", "options", "cause"),
    [
        (np.array([{}]), {}, "pickles are never loaded"),
        (np.array(["a"]), {}, "not numbers"),
        (np.eye(2), {}, "shape (2, 2)"),
        (np.zeros((0, 2, 2)), {}, "shape (0, 2, 2)"),
        ([np.eye(3)], {}, "not a multiple of d = 2"),
        ([np.eye(2), 2 * np.eye(2)], {}, "matrix 1 is not unitary"),
        (np.full((1, 2, 2), np.nan), {}, "not finite"),
        ([np.eye(2)], {"d": 0}, "d must be at least 2"),
        ([np.eye(2)], {"samples": 1}, "at least 2 samples"),
    ],
)
def test_bad_matrices_are_refused(fidelity, refusal, teeth, options, cause):
    assert cause in refusal(fidelity, teeth, **options)


def test_a_torch_file_is_refused_until_converted_as_the_help_says(
    run, refusal, tmp_path, monkeypatch
):
    import torch

    monkeypatch.chdir(tmp_path)
    options = ("--task", "inversion", "-d", 2, "--samples", 2)
    assert "No such file" in refusal(run, "fidelity", "FILE.pt", *options)
    torch.save([torch.eye(4, dtype=torch.complex128, requires_grad=True)] * 3, "FILE.pt")
    assert others.CONVERSION in refusal(run, "fidelity", "FILE.pt", *options)
    exec(others.CONVERSION.split(": ")[1], {"numpy": np, "torch": torch})
    assert run("fidelity", "teeth.npy", *options)["queries"] == 2


@pytest.mark.parametrize(
    ("body", "queries", "cnots"),
    [
        ("query q[0]; ccx q[0],q[1],q[2];", 1, 6),
        ("query q[0]; cx q[0],q[1]; barrier q; cx q[0],q[1];", 1, 0),
        ("cx q[0],q[1]; query q[0]; cx q[0],q[1];", 1, 2),
        ("query q[0]; swap q[0],q[1]; query q[0];", 2, 0),
        ("gate g a,b { query a; cry(1) a,b; } g q[0],q[1]; g q[1],q[2];", 2, 4),
    ],
)
def test_cnots_are_counted_with_the_queries_in_place(gates, body, queries, cnots):
    found = gates(body)
    assert (found["qubits"], found["queries"], found["cnots"]) == (3, queries, cnots)


def test_the_output_is_followed_through_swaps(gates):
    body = "y q[1]; query q[1]; s q[1]; swap q[1],q[2]; swap q[0],q[1]; cx q[1],q[0];"
    traces = [np.trace(u @ np.diag([1, 1j]) @ u @ Y) for u in others.haar(2, 5)]
    found = gates(body, "--input", 1, "--output", 2)
    assert found["fidelity"] == pytest.approx(np.mean(np.abs(traces) ** 2) / 4)
    # A channel that forgets its input has F = 1/d².
    assert gates(body, "--input", 1, "--output", 0)["infidelity"] == pytest.approx(3 / 4)


def test_our_exact_inversion_stays_exact(run):
    pytest.importorskip("qiskit")
    found = run("gates", Path(__file__).parents[1] / "data" / "circuits" / "inversion-d2.qasm")
    assert found["queries"] == 4
    assert found["infidelity"] < 1e-9


def test_a_wide_circuit_is_counted_but_not_simulated(gates):
    found = gates("qreg r[30]; opaque box a; box r[0]; cx r[0],r[1];", "--query", "box")
    assert (found["qubits"], found["cnots"], found["fidelity"]) == (33, 1, None)


@pytest.mark.parametrize(
    ("body", "options", "cause"),
    [
        ("nonsense q[0];", (), "not OpenQASM 2"),
        ("h q[0];", (), "never applies a gate called 'query'"),
        ("opaque box a; box q[0];", (), "'box' is opaque"),
        ("h q[0];", ("--query", "h"), "must be opaque"),
        ("opaque box a,b; box q[0],q[1];", ("--query", "box"), "one qubit"),
        ("creg c[1]; query q[0]; measure q[0] -> c[0];", (), "it has 'measure'"),
        ("query q[0];", ("--output", 3), "the output is qubit 3"),
    ],
)
def test_bad_circuits_are_refused(gates, refusal, body, options, cause):
    assert cause in refusal(gates, body, *options)
