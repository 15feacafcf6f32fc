"""One problem has one answer, however it is written."""

import numpy as np
import pytest

import tncomb as tc
from tests import reference
from tests.reference import assert_close
from tncomb.tasks.quadrature import frequency, haar_rule

BOX, X = tc.U(2).defining, np.array([[0, 1], [1, 0]])
DAMPING = np.array([np.diag([1, 0.8]), [[0, 0.6], [0, 0]]])


@pytest.mark.parametrize(
    "options", [{}, {"merit": "probability"}, {"memory": 1, "bound": False, "restarts": 1}], ids=str
)
def test_noise_may_follow_the_queries_or_be_listed_with_them(options):
    following = tc.discrimination([np.eye(2), X], None, 1).with_noise(DAMPING)
    listed = tc.discrimination([DAMPING, DAMPING @ X], None, 1)
    first, second = (tc.solve(task, **options) for task in (following, listed))
    assert (first.route, first.stop) == (second.route, second.stop)
    assert_close([first.fidelity, first.probability], [second.fidelity, second.probability])
    assert first.probability > 0.3


def test_noise_of_strength_zero_is_none():
    task = tc.discrimination([np.eye(2), X], None, 1)
    assert not task.with_noise(tc.depolarising(2, 0)).is_noisy
    assert not tc.discrimination([tc.depolarising(2, 0), X], None, 1).is_noisy


@pytest.mark.parametrize("target", [np.transpose, np.conj, lambda u: u.T @ u.T])
def test_a_symmetry_on_the_conjugate_wire_is_pointed_out(target):
    with pytest.warns(UserWarning, match=r"wire=query\.conj\(\)"):
        assert tc.Task(target, BOX, 1).kind == "none"
    assert tc.Task(target, BOX, 1, wire=BOX.conj()).kind != "none"


def test_other_wrong_wires_are_pointed_out():
    with pytest.raises(tc.TncombError, match=r"lacks.*conj\(\)"):
        tc.Task(np.transpose, BOX, 1, symmetry="reversing")
    with pytest.warns(UserWarning, match="is a representation"):
        tc.Task(lambda u: np.kron(u, u.conj()), BOX, 1, wire=BOX * BOX)


@pytest.mark.parametrize(
    ("wire", "invariants"),
    [
        (BOX**3, 5),
        (BOX + BOX * BOX, 3),
        (tc.SU(2).defining + tc.SU(2).spin(1), 2),
        (tc.U(3).defining ** 2, 2),
        (tc.SU(3).defining, 1),
    ],
    ids=repr,
)
def test_the_rule_over_the_whole_group_gives_the_projector_on_invariants(wire, invariants):
    rule = haar_rule(wire.group, lambda circle: frequency(wire.matrix, circle, 1e-11), False)
    mean = sum(weight * np.kron(m := wire.matrix(g), m.conj()) for weight, g in rule)
    assert_close(mean @ mean, mean)
    assert_close(mean.trace(), invariants)


@pytest.mark.parametrize("own", [False, True])
def test_a_coherent_error_costs_a_covariant_target_nothing(own, rng):
    clean = tc.Task(lambda u: u @ u, BOX, 2) if own else tc.make_task("power", 2, 1, exponent=2)
    result = tc.solve(clean.with_noise([reference.haar(2, rng)]))
    assert_close([result.fidelity, result.upper_bound], tc.solve(clean).fidelity, 1e-8)


def test_a_power_under_damping_is_averaged_as_by_a_design():
    design = reference.clifford_group(2)
    listed = tc.Task.from_instances([(DAMPING @ u, u @ u) for u in design], n=1)
    result = tc.solve(tc.make_task("power", 2, 1, exponent=2, noise=DAMPING))
    assert_close(
        [result.fidelity, tc.fidelity(result.comb, listed)], tc.bound(listed).upper_bound, 1e-8
    )


def test_a_listed_symmetry_that_the_noise_breaks_is_averaged_exactly():
    named = tc.make_task("inversion", 2, 2, noise=DAMPING)
    listed = tc.Task.from_instances([(np.eye(2), np.eye(2))], n=2, symmetry=named.symmetry)
    assert_close(tc.solve(listed.with_noise(DAMPING)).fidelity, tc.bound(named).upper_bound, 1e-8)


def test_a_probability_of_zero_is_explained():
    symmetry = tc.Symmetry.invariant([tc.U(3).defining] * 2, [BOX] * 2)
    v = np.eye(3, 2)
    partial = tc.Task.from_instances([(v, 1.5**0.5 * v.T)], n=1, symmetry=symmetry)
    for task, cause in (
        (partial, "not an isometry"),
        (tc.discrimination([X, X], None, 1), "look alike"),
    ):
        with pytest.warns(UserWarning, match=f"probability is 0.*{cause}"):
            tc.solve(task, merit="probability")
