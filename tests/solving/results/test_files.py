import json
import pickle

import cirq
import numpy as np
import pytest
import torch
from scipy.io import loadmat

import tncomb as tc
from tests.places import FIXTURES
from tests.reference import assert_close, haar
from tncomb.support.files import atomic_write
from tncomb.tools.cli.main import main

S3 = tc.symmetric_group(3)
PRODUCT = tc.Product(tc.U(1), S3)


@pytest.fixture(scope="module")
def result():
    return tc.solve("transposition", 2, 2, seed=3)


def test_a_result_returns_whole(result, tmp_path):
    tc.save(result, tmp_path / "comb.txt")
    assert [path.name for path in tmp_path.iterdir()] == ["comb.txt"]
    loaded = tc.load(tmp_path / "comb.txt")
    assert (repr(loaded), loaded.seed, loaded.history) == (repr(result), 3, result.history)
    assert all(map(np.array_equal, loaded.comb.arrays, result.comb.arrays))


@pytest.mark.parametrize(
    "task",
    [
        tc.make_task("cloning", 2, 1, noise=tc.depolarising(2, 0.1)),
        tc.make_task("inversion", n=1, query=S3.defining),
        tc.make_task("conjugation", n=1, query=PRODUCT.outer(tc.Rep(tc.U(1), 1), S3.irreps[2])),
    ],
    ids=repr,
)
def test_other_groups_and_uneven_memory_return(task, tmp_path):
    comb = tc.decompose(tc.choi_blocks(tc.Comb.random(task.symmetry)), task.symmetry).comb
    tc.save(comb, tmp_path / "comb", task)
    loaded = tc.load(tmp_path / "comb")
    assert_close(tc.verify(loaded.comb, loaded.task).fidelities, tc.fidelity(comb, task))


def test_a_users_own_task_and_group_are_given_back_by_the_user(tmp_path):
    class Mine(tc.U):
        pass

    for group in (tc.U(2), Mine(2)):
        task = tc.Task(np.linalg.inv, group.defining, 1, name="<b>mine</b>")
        tc.save(tc.solve(task), tmp_path / "comb")
        assert "&lt;b&gt;mine" in tc.load(tmp_path / "comb", task)._repr_html_()
    with pytest.raises(tc.TncombError, match="your own group"):
        tc.load(tmp_path / "comb")
    tc.save(named := tc.solve(tc.make_task("inversion", n=1, query=group.defining)), tmp_path / "b")
    assert tc.load(tmp_path / "b", named.comb.symmetry).value == named.value


@pytest.mark.parametrize(("name", "fidelity"), [("rays", 0.75), ("blocks", 0.75), ("heralded", 1)])
def test_version_1_combs_open(name, fidelity):
    saved = tc.load(FIXTURES / f"comb-v1-{name}.npz")
    assert_close(tc.verify(saved.comb, saved.task).fidelity, fidelity, 1e-8)


@pytest.mark.parametrize(
    ("name", "fidelity"), [("power", 0.56350308), ("discrimination", 0.85355339)]
)
def test_version_2_combs_open(name, fidelity):
    saved = tc.load(FIXTURES / f"comb-v2-{name}.npz")
    assert_close(tc.fidelity(saved.comb, saved.task, network="explicit"), fidelity, 1e-8)


def test_version_1_completion_rule_is_pinned():
    """Unequal queries enter the sectors that the file does not store."""
    comb = tc.load(FIXTURES / "comb-v1-rays.npz").comb
    assert_close(
        tc.choi_matrix(comb), tc.choi_matrix(tc.load(FIXTURES / "comb-v1-blocks.npz").comb)
    )


def test_version_1_certificates_open():
    assert_close(tc.check(tc.load_certificate(FIXTURES / "certificate-v1.json")), 0.75, 1e-8)


def test_version_1_bound_checkpoints_resume(tmp_path):
    (tmp_path / "b").write_bytes((FIXTURES / "bound-checkpoint-v1.npz").read_bytes())
    found = tc.bound("inversion", 2, 2, method="interior", checkpoint=tmp_path / "b")
    assert_close(found.upper_bound, 0.75, 1e-8)


@pytest.mark.parametrize(
    ("name", "task"),
    [
        ("su3", tc.make_task("inversion", n=6, query=tc.SU(3).defining)),
        ("spin", tc.make_task("transposition", n=3, query=tc.SU(2).spin(1))),
        (
            "finite",
            tc.make_task(
                "conjugation",
                n=2,
                query=tc.FiniteGroup([[[0, 1j], [1j, 0]], np.diag([1, 1j])]).defining,
            ),
        ),
    ],
)
def test_version_1_bound_checkpoints_of_other_groups_resume(name, task, tmp_path):
    (tmp_path / "b").write_bytes((FIXTURES / f"bound-checkpoint-v1-{name}.npz").read_bytes())
    found = tc.bound(task, method="interior", checkpoint=tmp_path / "b")
    assert_close(found.upper_bound, tc.solve(task).fidelity, 1e-8)


def rewritten(source, target, header=(), **arrays):
    content = dict(np.load(source))
    changed = json.loads(content["header"].tobytes()) | dict(header)
    content["header"] = np.frombuffer(json.dumps(changed).encode(), np.uint8)
    np.savez(target, **(content | arrays))
    return target


@pytest.mark.parametrize(
    ("header", "arrays", "cause"),
    [
        ({"version": 5}, {}, "upgrade"),
        ({"cg_convention": "other"}, {}, "CG convention"),
        ({"symmetry": 3}, {}, "damaged"),
        ({}, {"tooth_0_images": np.array([[2.0]])}, "unit vectors"),
        ({"upper_bound": 0.1}, {}, "below the fidelity"),
        ({"fidelity": 1.5, "upper_bound": None}, {}, "impossible"),
        ({"probability": -0.5}, {}, "impossible"),
        ({"heralded": True}, {}, "merit"),
        ({}, {"history": np.array([print], dtype=object)}, "damaged"),
    ],
)
def test_altered_files_are_refused(header, arrays, cause, tmp_path):
    path = rewritten(FIXTURES / "comb-v1-rays.npz", tmp_path / "comb.npz", header, **arrays)
    with pytest.raises(tc.TncombError, match=cause):
        tc.load(path)


def test_memories_that_disagree_are_refused(tmp_path):
    source = FIXTURES / "comb-v1-rays.npz"
    doubled = np.tile(np.load(source)["tooth_1_sources"], 2) / 2**0.5
    with pytest.raises(tc.TncombError, match="takes memory 2"):
        tc.load(rewritten(source, tmp_path / "comb.npz", tooth_1_sources=doubled))


def test_verify_contradicts_an_edited_fidelity(tmp_path, capsys):
    source = FIXTURES / "comb-v1-rays.npz"
    assert main(["verify", str(source)]) == 0
    assert main(["verify", str(rewritten(source, tmp_path / "c.npz", {"fidelity": 0.7499}))]) == 1
    assert "differs from the figures" in capsys.readouterr().err


@pytest.mark.parametrize("header", [{}, {"fingerprint": None}], ids=["known", "released"])
def test_figures_stay_with_their_own_target(header, tmp_path):
    wire = tc.dihedral_group(5).defining
    square, cube = (tc.Task(lambda g, k=k: np.linalg.matrix_power(g, k), wire, 1) for k in (2, 3))
    tc.save(result := tc.solve(square), path := tmp_path / "comb.npz")
    rewritten(path, path, header)
    assert tc.load(path, square).upper_bound == result.upper_bound
    with pytest.warns(UserWarning, match="another target"):
        loaded = tc.load(path, cube)
    assert_close(loaded.fidelity, tc.fidelity(result.comb, cube))
    assert loaded.upper_bound is None and abs(loaded.fidelity - result.fidelity) > 1e-3


def test_single_precision_combs_are_saved_and_opened_as_true_isometries(tmp_path):
    exact = tc.load_exact("inversion-d2")
    model = tc.IsometryModel(exact.task, dtype="complex64", start=exact.comb)
    model.point.data += 1e-5 * torch.randn(model.size, generator=torch.Generator().manual_seed(0))
    tc.save(model.comb(), path := tmp_path / "comb.npz", exact.task)
    true = tc.fidelity(model.comb_at(model.point), exact.task)
    assert_close(tc.load(path).fidelity, true, 1e-10)
    # As release 0.1.0 wrote it: rounded entries, and the score that they gave.
    rounded = {k: v.astype("complex64") for k, v in np.load(path).items() if "entries" in k}
    loaded = tc.load(rewritten(path, path, {"fidelity": 1 + 3e-8}, **rounded))
    assert_close(loaded.fidelity, true, 1e-10)
    assert not loaded.exact


@pytest.mark.parametrize("name", ["values", "grams_0"])
def test_an_edited_bound_checkpoint_is_refused(name, tmp_path):
    source = FIXTURES / "bound-checkpoint-v1.npz"
    path = rewritten(source, tmp_path / "b.npz", **{name: np.load(source)[name] * 1e-3})
    with pytest.raises(tc.TncombError, match="damaged"):
        tc.bound("inversion", 2, 2, method="interior", checkpoint=path)


def test_truncated_and_foreign_files_are_refused(tmp_path):
    whole, path = (FIXTURES / "comb-v1-rays.npz").read_bytes(), tmp_path / "file"
    for content in (b"", b"[]", whole[:40], whole[:-30], pickle.dumps({}), bytes(range(256))):
        path.write_bytes(content)
        for read in (tc.load, tc.load_certificate):
            with pytest.raises(tc.TncombError, match="is not a"):
                read(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "file").write_text("old", encoding="utf-8")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == ["old"]


def test_certificates_keep_every_bit(tmp_path):
    certificate = tc.bound("transposition", 3, 3).certificate
    tc.save_certificate(certificate, tmp_path / "proof")
    assert tc.load_certificate(tmp_path / "proof") == certificate
    (tmp_path / "proof").write_bytes(
        (tmp_path / "proof").read_bytes().replace(b'"n": 3', b'"n": "3"')
    )
    with pytest.raises(tc.TncombError, match="type int"):
        tc.load_certificate(tmp_path / "proof")


def test_matlab_export(result, tmp_path):
    tc.export_choi(result.comb, tmp_path / "choi.mat")
    assert_close(loadmat(tmp_path / "choi.mat")["choi"], tc.choi_matrix(result.comb))


def test_cirq_inverts_a_qubit_with_four_queries(rng):
    u = haar(2, rng)
    exported = tc.to_cirq(tc.load_exact("inversion-d2").comb, cirq.MatrixGate(u))
    assert sum(op.gate == cirq.MatrixGate(u) for op in exported.circuit.all_operations()) == 4
    reference = cirq.NamedQid("reference", dimension=2)
    pair = [cirq.H(reference), cirq.CNOT(reference, exported.wire)]
    order = [exported.wire, reference, exported.memory, *exported.discarded]
    simulator = cirq.Simulator(dtype=np.complex128)
    final = simulator.simulate(cirq.Circuit(pair) + exported.circuit, qubit_order=order)
    rows, wanted = final.final_state_vector.reshape(4, -1), u.conj().T.ravel() / np.sqrt(2)
    assert_close(rows @ rows.conj().T, np.outer(wanted, wanted.conj()), 1e-6)


def test_cirq_takes_qutrits_and_refuses_a_wrong_gate(rng):
    comb, u = tc.solve("inversion", 3, 1).comb, haar(3, rng)
    exported = tc.to_cirq(comb, u)
    order = [exported.wire, exported.memory, *exported.discarded]
    final = cirq.Simulator(dtype=np.complex128).simulate(exported.circuit, qubit_order=order)
    rows = final.final_state_vector.reshape(3, -1)
    assert_close(rows @ rows.conj().T, tc.output_channel(comb, u)[:3, :3])
    with pytest.raises(tc.TncombError, match="dimension 3"):
        tc.to_cirq(comb, cirq.X)


def test_a_reward_stays_one_when_it_is_loaded_with_its_symmetry(tmp_path):
    task = tc.discrimination([np.eye(2), np.diag([1, 1j])], n=1, rewards=[[5, -1], [0, 3]])
    tc.save(result := tc.solve(task), tmp_path / "comb.npz")
    loaded = tc.load(tmp_path / "comb.npz", result.comb.symmetry)
    assert (loaded.value_name, loaded.value) == ("reward", result.value)
