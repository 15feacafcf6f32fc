import numpy as np
import pytest

import tncomb as tc

BOX = tc.U(2).defining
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
