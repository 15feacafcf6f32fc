"""Optima for queries that share a bath, against the dense SDP and against other programs."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import tncomb as tc
from tests import baths, reference, unreduced
from tests.baths import ONE, X, Z
from tests.reference import assert_close
from tncomb.questions.merits.average import Fidelity
from tncomb.questions.reductions.reduction import OverInstances
from tncomb.sdp.programs.solution import solve_walk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SLOW = pytest.mark.slow
SIZES = [(1, 3, 2), (2, 2, 2), (2, 3, 1), pytest.param(3, 2, 1, marks=SLOW)]
ORDERS = ["sequential", "parallel"]


def hidden(coupling, frequency):
    return tc.correlated(baths.spin(coupling, frequency, 0.5), ONE / 2)


def assert_optimum(task, wanted, strategy="sequential", tolerance=2e-7):
    result = tc.solve(task, strategy=strategy)
    checked = tc.verify(result)
    found = checked.fidelity if checked.information is None else checked.information
    assert_close([result.value, result.bound.upper_bound, found], wanted, tolerance)
    assert result.stop == "gap closed"


@pytest.mark.parametrize("strategy", ORDERS)
@pytest.mark.parametrize(("n", "bath", "rank"), SIZES)
def test_discrimination(n, bath, rank, strategy, rng):
    """One bath is larger than the other, and its slots differ."""
    first = [baths.random_channel(rng, bath, rank) for _ in range(n)], baths.random_state(rng, bath)
    second = baths.random_channel(rng), baths.random_state(rng)
    task = tc.discrimination([tc.correlated(*first), tc.correlated(*second)], [0.4, 0.6], n)
    processes = baths.choi(*first), baths.choi([second[0]] * n, second[1])
    omega = baths.performance(processes, np.eye(2)[:, :, None], [0.4, 0.6])
    assert_optimum(task, unreduced.optimum(omega, (1, *(2, 2) * n, 2), strategy), strategy)


@pytest.mark.parametrize("strategy", ORDERS)
@pytest.mark.parametrize(("n", "bath", "rank"), SIZES)
def test_steering(n, bath, rank, strategy, rng):
    channel, state = baths.random_channel(rng, bath, rank), baths.random_state(rng, bath)
    observable = 3 * baths.random_state(rng, bath) - np.eye(bath)
    omega = baths.choi([channel] * n, state, observable).conj()
    wanted = unreduced.optimum(omega, (1, *(2, 2) * n, 1), strategy)
    assert_optimum(tc.steering(tc.correlated(channel, state), observable, n), wanted, strategy)


@pytest.mark.parametrize("strategy", ORDERS)
@pytest.mark.parametrize(("n", "bath", "rank"), SIZES)
def test_estimation_of_a_parameter_of_the_channel_and_of_the_state(n, bath, rank, strategy, rng):
    channel, state = baths.random_channel(rng, bath, rank), baths.random_state(rng, bath)
    generator, other = baths.random_state(rng, 2 * bath), baths.random_state(rng, bath)

    def family(x):
        return [expm(2j * x * generator) @ channel] * n, state + 0.3 * x * (other - state)

    task = tc.estimation(lambda x: tc.correlated(family(x)[0][0], family(x)[1]), n)
    assert_optimum(task, baths.information(family, n, strategy), strategy, 2e-6)


@pytest.mark.parametrize(
    ("n", "kind"), [(1, "random"), (2, "random"), (2, "exchange"), (2, "isotropic")]
)
def test_noisy_inversion(n, kind, rng):
    noise, state, symmetry = {
        "random": (baths.random_channel(rng), baths.random_state(rng), "SDP U(2)"),
        "exchange": (baths.exchange(0.2, 0.3), np.diag([0.7, 0.3]), "(U(1) × U(1)) × U(2)"),
        "isotropic": (expm(0.3j * np.eye(4)[[0, 2, 1, 3]])[None], ONE / 2, "U(2) × U(2)"),
    }[kind]
    task = tc.make_task("inversion", 2, n, noise=tc.correlated(noise, state))
    assert tc.explain(task).symmetry.endswith(symmetry)
    design, weights = unreduced.qubit_design(n + 1)
    processes = [baths.choi([noise @ np.kron(u, ONE)] * n, state) for u in design]
    omega = baths.performance(processes, [u.conj().T for u in design], weights / np.sum(weights))
    assert_optimum(task, unreduced.optimum(omega, (2,) * (2 * n + 2), "sequential"))


@SLOW
def test_noisy_inversion_with_three_queries(rng):
    """The noise is real, which keeps the dense SDP small, and strong: on weak noise SCS crawls."""
    noise, state = np.linalg.qr(rng.normal(size=(4, 4))).Q[None], np.diag([0.7, 0.3])
    design, weights = unreduced.qubit_design(4)
    processes = [baths.choi([noise @ np.kron(u, ONE)] * 3, state) for u in design]
    omega = baths.performance(processes, [u.conj().T for u in design], weights / np.sum(weights))
    wanted = unreduced.optimum(
        omega.real, (2,) * 8, "sequential", eps=1e-7, scale=3, max_iters=10**4
    )
    assert_optimum(tc.make_task("inversion", 2, 3, noise=tc.correlated(noise, state)), wanted)


@pytest.mark.parametrize("state", [np.diag([0.7, 0.3]), (ONE + 0.5 * X) / 2])
def test_a_charge_that_wire_and_bath_exchange_is_used_only_if_the_first_state_has_it(state):
    channels = [baths.exchange(0.4, rate) for rate in (0.1, 0.5)]
    task = tc.discrimination([tc.correlated(channel, state) for channel in channels], n=3)
    assert ("U(1) in all queries together" in tc.explain(task).symmetry) == (state[0, 1] == 0)
    wanted = tc.bound(task, method="alternating", tolerance=1e-6)
    plain = solve_walk(OverInstances(task).walk(), partial(Fidelity().program_of, task)).limit
    assert wanted.reached - 1e-9 < plain < wanted.upper_bound + 1e-9
    assert_optimum(task, plain)


def test_a_symmetry_that_only_a_later_slot_breaks_is_not_used():
    slots = [baths.exchange(0.3, 0.2), expm(1e-7j * np.kron(X, ONE)) @ baths.exchange(0.3, 0.2)]
    task = tc.make_task("inversion", 2, 2, noise=tc.correlated(slots, ONE / 2))
    assert tc.explain(task).symmetry.endswith("SDP U(2)")


@pytest.mark.parametrize(
    ("p", "n", "strategy", "value"),
    [
        (0.75, 2, "sequential", 2.640625),
        (0.75, 3, "sequential", 3.520492),
        (0.75, 2, "parallel", 2.640625),
        (0.75, 3, "parallel", 3.294211),
        (0.85, 2, "sequential", 3.045028),
        (0.85, 3, "sequential", 4.607086),
        (0.85, 4, "sequential", 9.559730),
        pytest.param(0.85, 5, "sequential", 12.34123, marks=SLOW),
    ],
)
def test_telegraph_noise_has_the_values_of_qmetro(p, n, strategy, value):
    """They are those of QMetro++ 1.1.2, whose solver has five or six digits."""
    task = tc.make_task("phase-estimation", 2, n, telegraph=1 - p, telegraph_correlation=-0.75)
    assert_optimum(task, value, strategy, 5e-6)


@pytest.mark.parametrize("correlation", [-1, -0.6, 0, 0.05, 1])
def test_telegraph_noise_is_a_sign_that_flips(correlation):
    stays, angle, kraus = (1 + correlation) / 2, np.arccos(1 - 2 * 0.2), []
    for old, new in np.ndindex(2, 2):
        turn, chance = expm(-0.5j * (-1) ** old * angle * Z), stays if old == new else 1 - stays
        kraus.append(chance**0.5 * np.kron(turn, np.outer(ONE[new], ONE[old])))
    comb = tc.Comb.random(tc.Symmetry.plain([2] * 8), memory=2)
    wanted = np.einsum(
        "pxfqyg,xy->pfqg",
        tc.choi_matrix(comb).reshape((2, 64, 2) * 2),
        baths.choi([kraus] * 3, ONE / 2),
    )
    assert_close(tc.output_channel(comb, tc.telegraph(0.2, correlation)), wanted.reshape(4, 4))


def test_a_hidden_spin():
    assert_optimum(tc.estimation(lambda w: hidden(0.2, w), 3, at=1), 0.0072177, tolerance=5e-8)
    assert_optimum(tc.discrimination([hidden(0.2, 1), hidden(0.2, 1.1)], n=3), 0.500372)
    assert_optimum(tc.steering(hidden(0.1, 1), [1, 0], 20), 0.6124837)


@SLOW
def test_a_hidden_spin_is_cooled_in_full_by_a_hundred_queries():
    assert tc.solve(tc.steering(hidden(0.1, 1), [1, 0], 100)).exact


@SLOW
def test_thirty_queries_of_two_spins_against_an_sdp_over_their_gram_matrices():
    """The wire's basis state i applies A_i to (instance, bath, purifier). Without the change to
    orthonormal coordinates in each step, Clarabel ends 2e-4 too high."""
    turns = [baths.spin(0.2, w, 0.5).reshape(2, 2, 2, 2) for w in (1, 1.1)]
    steps = [block_diag(*(np.kron(u[i, :, i], ONE) for u in turns)) for i in range(2)]
    factor, dual, constraints = np.tile(ONE.ravel(), 2)[:, None] / 2, cp.Variable((1, 1)), []
    objective = cp.Minimize(dual[0, 0])
    for _ in range(30):
        left, levels, right = np.linalg.svd(np.hstack([a @ factor for a in steps]) / 2**0.5, False)
        kept = levels > 1e-12
        factor, later = left[:, kept] * levels[kept], cp.Variable((kept.sum(),) * 2, hermitian=True)
        constraints += [dual >> 2 * w.conj().T @ later @ w for w in np.split(right[kept], 2, 1)]
        dual = later
    constraints += [dual >> half.conj().T @ half for half in np.split(factor, 2)]
    wanted = cp.Problem(objective, constraints).solve(cp.CLARABEL)
    assert_optimum(
        tc.discrimination([hidden(0.2, 1), hidden(0.2, 1.1)], n=30), wanted, tolerance=1e-6
    )


def test_a_bath_of_dimension_one_changes_nothing():
    def tasks(wrap):
        damping, slope = tc.damping(2, 0.3), -0.5j * Z @ tc.damping(2, 0.3)
        return [
            tc.make_task("inversion", 2, 2, noise=wrap(tc.depolarising(2, 0.1))),
            tc.discrimination([wrap(damping), wrap(X)], n=2),
            tc.estimation(wrap(damping), 2, derivative=slope),
        ]

    for plain, task in zip(tasks(lambda c: c), tasks(lambda c: tc.correlated(c, [1])), strict=True):
        assert tc.explain(task) == tc.explain(plain)
        for strategy in ("sequential", "general"):
            assert_close(*(tc.solve(t, strategy=strategy).value for t in (plain, task)))


def test_two_combs_are_told_apart(rng):
    wires = (2, 2, 2, 3)
    teeth = [reference.random_circuit(wires, 2, rng, discarded) for discarded in (1, 2)]
    chois = [reference.choi_of_teeth(each, wires) for each in teeth]
    omega = baths.performance(chois, np.eye(2)[:, :, None], [0.5, 0.5])
    wanted = unreduced.optimum(omega, (1, *wires, 2), "sequential")
    assert 0.6 < wanted < 1 - 1e-4
    for queried in (
        [tc.Comb.from_teeth(each, wires) for each in teeth],
        [tc.correlated(choi, wires=wires) for choi in chois],
    ):
        assert_optimum(tc.discrimination(queried, n=2), wanted)


def test_a_symmetric_comb_is_queried_as_its_choi_matrix_is():
    first, second = (tc.solve(name, 2, 1) for name in ("inversion", "transposition"))
    chois = [tc.correlated(tc.choi_matrix(r), wires=[2] * 4) for r in (first, second)]
    wanted = tc.solve(tc.discrimination(chois, n=2)).value
    assert_optimum(tc.Task.from_instances([(first, [1, 0]), ([second.comb], [0, 1])]), wanted)
