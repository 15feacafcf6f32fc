import numpy as np
import pytest

import tncomb as tc
from tests import reference
from tests.reference import assert_close

BOX, S3 = tc.U(2).defining, tc.symmetric_group(3)
X = np.array([[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("target", "wire", "kind"),
    [
        (lambda u: u.conj().T, BOX, "reversing"),
        (np.conj, BOX.conj(), "preserving"),
        (lambda u: u @ u, BOX, "covariant"),
        (lambda u: X @ u, BOX, "none"),
    ],
)
def test_the_strongest_symmetry_is_found(target, wire, kind):
    assert tc.Task(target, BOX, 1, wire=wire).kind == kind


@pytest.mark.parametrize("name", ["inversion", "transposition", "conjugation", "cloning"])
def test_ready_made_tasks_have_the_symmetry_they_declare(name):
    task = tc.make_task(name, 3, 1)
    assert tc.Task(task.target, task.query, 1, wire=task.wire).kind == task.kind


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        (lambda u: u @ u, {"symmetry": "reversing"}, "lacks the declared symmetry"),
        (lambda u: 2 * u, {}, "not unitary"),
        (lambda u: np.eye(3), {}, "shape"),
        (np.conj, {"noise": [np.eye(2) / 2]}, "preserve the trace"),
        (np.conj, {"noise": [np.eye(3)]}, "Kraus operators"),
    ],
)
def test_bad_tasks_are_refused(target, options, cause):
    with pytest.raises(tc.TncombError, match=cause):
        tc.Task(target, BOX, 1, **options)


def dense_average(comb, task, elements):
    choi, scores = tc.choi_matrix(comb), []
    for g in elements:
        noise = [np.eye(2)] if task.noise is None else task.noise
        channels = [[k @ slot.matrix(g) for k in noise] for slot in task.queries]
        scores.append(reference.fidelity(reference.link(choi, channels, 2), task.target(g)))
    return np.mean(scores)


def test_a_finite_group_is_averaged_exactly():
    standard = S3.irreps[2]
    task = tc.Task(lambda g: standard.matrix(g @ g), standard, 2)
    comb = tc.Comb.random(task.symmetry)
    score = tc.evaluate(comb, task)
    assert (task.kind, score.standard_error) == ("covariant", 0)
    assert_close(score.fidelity, dense_average(comb, task, S3.elements))


def test_noise_without_symmetry_is_still_averaged_exactly():
    task = tc.make_task("inversion", 2, 2, noise=[np.diag([1, 0.6]), [[0, 0.8], [0, 0]]])
    score = tc.evaluate(comb := tc.Comb.random(task.symmetry), task)
    assert score.standard_error == 0
    assert_close(score.fidelity, dense_average(comb, task, reference.clifford_group(2)))


def test_a_sampled_average_is_within_its_error_of_a_unitary_design():
    task = tc.Task(lambda u: X @ u @ u, BOX, 1)
    score = tc.evaluate(comb := tc.Comb.random(task.symmetry), task)
    exact = dense_average(comb, task, reference.clifford_group(2))
    assert 0 < score.standard_error < 0.01
    assert abs(score.fidelity - exact) < 4 * score.standard_error
    assert_close(tc.fidelity(comb, task, network="recoupled"), score.fidelity)


@pytest.mark.parametrize(
    "is_special",
    [lambda u: abs(u.trace()) > 1.9999, lambda u: abs(u[0, 0]) < 0.2],
    ids=["at the identity", "on 4% of the group"],
)
def test_a_rare_exception_breaks_the_symmetry(is_special):
    assert tc.Task(lambda u: X if is_special(u) else u.conj().T, BOX, 1).kind == "none"


def test_a_target_may_be_undefined_at_the_identity():
    def half_turn(u):
        return (u - u.conj().T) / np.linalg.norm(u - u.conj().T, 2)

    assert tc.Task(half_turn, tc.SU(2).defining, 1).kind == "covariant"


def test_evaluation_never_draws_the_training_elements():
    task = tc.Task(lambda u: X @ u @ u, BOX, 1)
    model = tc.IsometryModel(task, samples=3)
    for value in (
        tc.evaluate(model.comb().detached(), task, samples=3).fidelity,
        np.mean(tc.verify(model.comb(), task, samples=3).fidelities),
    ):
        assert abs(value - model().item()) > 1e-4
