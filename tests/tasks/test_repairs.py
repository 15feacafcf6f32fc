"""Rounded input is made exact, by no more than its own precision."""

import re

import numpy as np
import pytest
import torch
from scipy.linalg import expm

import tncomb as tc
from tests import reference
from tests.reference import assert_close

BOX, X, Z = tc.U(2).defining, np.array([[0, 1], [1, 0]]), np.diag([1, -1])
PHASE = tc.Rep(tc.U(1), 0) + tc.Rep(tc.U(1), 1)


def stated_move(caught):
    (warning,) = caught
    return float(re.search(r"by (\S+)$", str(warning.message))[1])


@pytest.mark.parametrize("query", [BOX, PHASE], ids=repr)
@pytest.mark.parametrize(("kept", "flipped"), [(0.998, 0.055), (0.9997, 0.02), (1, 0.004)])
def test_weak_bit_flips_are_not_mistaken_for_symmetric_noise(query, kept, flipped):
    typed = np.array([kept * np.eye(2), flipped * X])
    with pytest.warns(UserWarning, match="made exact") as caught:
        task = tc.make_task("inversion", n=1, query=query, noise=typed)
    assert not task.noise_is_covariant
    assert_close(task.noise, typed / np.hypot(kept, flipped))
    assert stated_move(caught) == pytest.approx(abs(task.noise - typed).max(), rel=0.06)


def test_one_warning_states_the_whole_move_of_noise_that_gets_its_symmetry_back():
    typed = tc.depolarising(3, 0.1).round(4)
    with pytest.warns(UserWarning, match="made exact") as caught:
        task = tc.make_task("inversion", 3, 1, noise=typed)
    assert task.noise_is_covariant
    moved = abs(reference.choi_of_kraus(task.noise) - reference.choi_of_kraus(typed)).max()
    assert moved / 3 < stated_move(caught) <= 1e-4


@pytest.mark.filterwarnings("ignore:.*made exact")
@pytest.mark.parametrize(
    ("angle", "decimals", "kind"),
    [(0, 4, "reversing"), (1e-3, 4, "none"), (1e-5, 6, "none"), (2e-10, 17, "none")],
)
def test_a_target_gets_no_symmetry_that_its_digits_rule_out(angle, decimals, kind):
    turn = expm(1j * angle * X)
    assert tc.Task(lambda u: (turn @ u.conj().T).round(decimals), BOX, 1).kind == kind


def test_a_rounded_covariant_target_keeps_its_exact_average():
    with pytest.warns(UserWarning, match="made exact"):
        task = tc.Task(lambda u: (u @ u).round(5), BOX, 1)
    exact = tc.make_task("power", 2, 1, exponent=2)
    assert_close(tc.bound(task).upper_bound, tc.bound(exact).upper_bound, 1e-4)


def test_matrices_are_not_pulled_into_a_group_against_their_digits():
    fifth, off = np.exp(2j * np.pi / 5), np.exp(4e-4j)
    with pytest.raises(tc.TncombError, match="more than 2000 elements"):
        tc.FiniteGroup([[[np.round(fifth * np.exp(2e-4j), 6)]]])
    with pytest.raises(tc.TncombError, match="break the relations"):
        tc.cyclic_group(5).rep([[[fifth * off]]])
    with pytest.raises(tc.TncombError, match="not an element"):
        tc.cyclic_group(5).defining.matrix([[fifth * off]])


def test_numbers_that_leave_their_range_by_rounding_are_taken():
    above, below = 0.1 * 3 / 0.3, 0.3 - 0.1 * 3
    assert below < 0 < 1 < above
    assert_close(tc.depolarising(2, above), tc.depolarising(2, 1), 0)
    assert_close(tc.depolarising(2, below), tc.depolarising(2, 0), 0)
    assert tc.depolarising(2, torch.tensor(below, dtype=torch.float64)).isfinite().all()
    assert tc.solve("conjugation", 2, 1, target=above).exact
    assert tc.fewest_queries("conjugation", 2, target=above).queries == 1
    assert tc.SU(2).spin(above / 2).dimension == 2
    task = tc.discrimination([np.eye(2), X, Z], [0.5 + 1e-17j, 0.5, below], 0)
    assert_close(tc.solve(task).fidelity, 0.5, 1e-8)


@pytest.mark.parametrize("strength", [1.001, -1e-3, np.nan, "0.1", [0.1, 0.2], 0.1j, None])
def test_other_strengths_are_refused(strength):
    with pytest.raises(tc.TncombError, match="the strength"):
        tc.depolarising(2, strength)
