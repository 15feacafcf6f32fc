"""Several parameters, against the textbook SDP on a state that is simulated in plain numpy."""

import json
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies as st
from scipy.linalg import expm

import tncomb as tc
from tests import baths, reference
from tests.questions.merits import channels as ch
from tests.reference import assert_close
from tncomb.questions.merits.fisher.merit import Holevo
from tncomb.tools.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ONE, PAULIS = np.eye(2), np.array([ch.X, 1j * ch.X @ ch.Z, ch.Z])
WEIGHTS = np.array([[2.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 0.4]])
approx = pytest.approx


def field(n, **noise):
    return tc.make_task("field-estimation", 2, n, **noise)


def phase_and_damping(values):
    return ch.phase_after(ch.damping(values[1]))(values[0])


def random_family(seed, count=3, kraus=2):
    rng = np.random.default_rng(seed)
    isometry = reference.haar_isometry(2 * kraus, 2, rng)
    generators = rng.normal(size=(count, 2 * kraus, 2 * kraus, 2)) @ [0.2, 0.2j]
    generators = generators - generators.conj().swapaxes(1, 2)
    return lambda values: (expm(np.tensordot(values, generators, 1)) @ isometry).reshape(-1, 2, 2)


def slopes_of(function, count):
    return np.array([ch.slope(lambda x, unit=unit: function(x * unit)) for unit in np.eye(count)])


def random_task(seed, n, weights=WEIGHTS, kraus=2):
    family = random_family(seed, len(weights), kraus)
    return tc.estimation(family, n, at=np.zeros(len(weights)), weights=weights)


def simulated(teeth, family, count):
    """ρ and its derivatives."""

    def state(values):
        return ch.circuit_output(teeth, family(values))

    return state(np.zeros(count)), slopes_of(state, count)


def fisher_matrix(state, slopes):
    levels, vectors = np.linalg.eigh(state)
    sums = np.add.outer(levels, levels)
    changes = (vectors.conj().T @ slopes @ vectors)[:, sums > 1e-11]
    return 2 * (changes.conj() / sums[sums > 1e-11] @ changes.T).real


def textbook_holevo(state, slopes, weights):
    """The least Tr W V with V ⪰ Z, as Albarelli, Friel and Datta pose it."""
    levels, vectors = np.linalg.eigh(state)
    root = vectors[:, levels > 1e-11] * levels[levels > 1e-11] ** 0.5
    observables = [cp.Variable(state.shape, hermitian=True) for _ in slopes]
    images = cp.vstack([cp.vec(x @ root, order="C") for x in observables])
    covariance = cp.Variable(weights.shape, symmetric=True)
    responses = cp.bmat([[cp.real(cp.trace(x @ slope)) for slope in slopes] for x in observables])
    schur = cp.bmat([[covariance, images], [images.H, np.eye(root.size)]])
    constraints = [schur >> 0, responses == np.eye(len(slopes))]
    problem = cp.Problem(cp.Minimize(cp.trace(weights @ covariance)), constraints)
    return problem.solve(solver=cp.SCS, eps=1e-8)


@pytest.mark.parametrize(
    ("task", "by_fisher", "by_holevo"),
    [
        (lambda: field(1, damping=0.3), 3.6184943, 3.9772874),
        (lambda: field(2, damping=0.3), 1.1589802, 1.3920637),
        (lambda: field(3, damping=0.3), 0.6320599, 0.8056484),
        (lambda: tc.estimation(phase_and_damping, 1, at=[0, 0.3]), 1.5702317, 1.6277863),
        (lambda: tc.estimation(phase_and_damping, 2, at=[0, 0.3]), 0.5167866, 0.5631334),
        (lambda: field(30), 3 / 30**2, 3 / 30**2),  # Yuan, PRL 117, 160801
    ],
)
def test_reference_variances(task, by_fisher, by_holevo):
    for merit, wanted in (("fisher", by_fisher), (None, by_holevo)):
        result = tc.solve(task(), merit=merit)
        assert result.stop == "gap closed" and result.merit == (merit or "holevo")
        assert [result.variance, 1 / result.bound.upper_bound] == approx([wanted] * 2, rel=1e-7)


@pytest.mark.parametrize(
    ("seed", "n", "kraus", "weights", "options"),
    [
        (0, 1, 2, WEIGHTS, {}),
        (1, 2, 2, np.diag([1.0, 3]), {}),
        (2, 1, 4, WEIGHTS, {}),  # of full rank, where the best 1 + T is singular
        (3, 1, 2, np.diag([1.0, 0, 2]), {}),
        (4, 2, 2, WEIGHTS, {"memory": 1, "teeth": ["unitary", "identical"], "restarts": 2}),
    ],
)
def test_the_exported_teeth_have_the_value_by_the_textbook_sdp(
    seed, n, kraus, weights, options, tmp_path
):
    result = tc.solve(random_task(seed, n, weights, kraus), **options)
    tc.export_teeth(result, tmp_path / "teeth.npz")
    with np.load(tmp_path / "teeth.npz") as saved:
        teeth, observables = [saved[f"tooth_{k}"] for k in range(n + 1)], saved["observables"]
    state, slopes = simulated(teeth, random_family(seed, len(weights), kraus), len(weights))
    assert result.variance == approx(textbook_holevo(state, slopes, weights), rel=1e-5)
    assert options or result.gap < 1e-6 * result.value
    assert_close(result.fisher_matrix, fisher_matrix(state, slopes), 1e-6)
    assert_close(np.einsum("jab,kba->jk", observables, slopes), np.eye(len(weights)), 1e-6)
    assert_close(np.einsum("jab,ba->j", observables, state), 0 * weights[0], 1e-8)
    levels, vectors = np.linalg.eigh(weights)
    root = vectors * levels**0.5 @ vectors.T
    moments = root @ np.einsum("ab,jbc,kca->jk", state, observables, observables) @ root
    attained = moments.real.trace() + np.linalg.norm(moments.imag, "nuc")
    assert [attained, 1 / tc.verify(result).information] == approx([result.variance] * 2, rel=1e-7)
    by_fisher = np.trace(weights @ np.linalg.inv(result.fisher_matrix))
    assert tc.evaluate(result, merit="fisher").value == approx(1 / by_fisher, rel=1e-9)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.sampled_from([1, 2]), st.sampled_from([1, 1e-4, 1e-12]))
def test_the_merits_are_in_order_and_bound_random_combs(seed, kraus, last_weight):
    task = random_task(seed, 2, np.diag([1, 1, last_weight]), kraus)
    holevo, fisher = (tc.solve(task, merit=merit) for merit in ("holevo", "fisher"))
    assert holevo.value <= fisher.bound.upper_bound and fisher.value <= 2 * holevo.upper_bound
    comb = tc.Comb.random(task.symmetry, memory=3, seed=seed)
    for best in (holevo, fisher):
        limit = best.bound.upper_bound
        assert best.value <= limit < best.value * (1 + 1e-5)
        assert 0 < tc.evaluate(comb, task, merit=best.merit).value < best.value
        assert tc.bound(task, merit=best.merit, method="recursion").upper_bound >= best.value


@pytest.mark.parametrize("merit", ["holevo", "fisher"])
def test_wider_strategies_do_better(merit):
    names = "parallel", "sequential", "controlled", "general"
    results = [tc.solve(field(2, damping=0.3), strategy=name, merit=merit) for name in names]
    assert all(result.stop == "gap closed" for result in results)
    assert (np.diff([result.value for result in results]) > -1e-8).all()
    assert results[0].value + 0.1 < results[1].value < results[2].value - 1e-3
    for result in results:
        assert tc.verify(result).information == approx(result.value, rel=1e-8)
        by_matrix = 1 / np.linalg.inv(result.fisher_matrix).trace()
        assert tc.evaluate(result, merit="fisher").value == approx(by_matrix, rel=1e-9)


@pytest.mark.parametrize("merit", ["holevo", "fisher"])
@pytest.mark.parametrize("weights", [WEIGHTS, np.outer([1, 2, 0], [1, 2, 0]), np.diag([1, 1, 0])])
def test_a_linear_change_of_the_parameters_changes_nothing(merit, weights, rng):
    family, change = random_family(5), rng.normal(size=(3, 3)) * [1e-6, 1, 1e6]
    plain = tc.solve(tc.estimation(family, 2, at=[0, 0, 0], weights=weights), merit=merit)
    moved = change.T @ weights @ change
    task = tc.estimation(lambda values: family(change @ values), 2, at=[0, 0, 0], weights=moved)
    changed = tc.solve(task, merit=merit)
    figures = changed.value, changed.upper_bound, tc.verify(changed).information
    assert figures == approx([plain.value] * 3, rel=1e-6)
    back = np.linalg.inv(change / [1e-6, 1, 1e6]) / np.c_[[1e-6, 1, 1e6]]
    matrix = back.T @ changed.fisher_matrix @ back
    assert tc.evaluate(changed, merit="fisher").value == approx(
        1 / np.trace(weights @ np.linalg.inv(matrix)), rel=1e-6
    )


def test_one_parameter_has_its_fisher_information_by_either_merit():
    kraus, slope = ch.damping(0.2), -0.5j * ch.Z @ ch.damping(0.2)
    wanted = tc.solve(tc.estimation(kraus, 2, derivative=slope))
    listed = tc.estimation(kraus, 2, derivatives=[slope], weights=[4])
    vector = tc.estimation(lambda values: ch.phase_after(kraus)(values[0]), 2, at=[0.0])
    assert tc.solve(listed).value == approx(wanted.value / 4, rel=1e-8)
    assert tc.solve(vector, merit="holevo").value == approx(wanted.value, rel=1e-8)
    assert wanted.merit == "fisher" and wanted.fisher_matrix == approx(np.array([[wanted.value]]))
    assert wanted.variance == 1 / wanted.value and tc.solve("cloning", 2, 1).variance is None


def test_a_nuisance_parameter_costs_precision():
    family = random_family(6, 2)
    known = tc.solve(tc.estimation(lambda x: family([x, 0]), 1))
    unknown = tc.solve(tc.estimation(family, 1, at=[0, 0], weights=[1, 0]))
    assert unknown.value == approx(1 / np.linalg.inv(unknown.fisher_matrix)[0, 0], rel=1e-9)
    assert unknown.upper_bound < 0.999 * known.value and "yes" in str(unknown)


@pytest.mark.parametrize("merit", ["holevo", "fisher"])
def test_a_probe_that_is_blind_to_a_parameter_has_no_precision_unless_that_has_no_weight(merit):
    slopes = -0.5j * PAULIS
    along_z = tc.Comb.from_teeth([np.eye(2, 1), ONE], wires=[1, 2, 2, 2])
    for weights, wanted in (
        ([1, 1, 1], 0),
        ([1, 0, 0], 1),
        ([1, 1, 0], 0.25 + 0.25 * (merit == "fisher")),
    ):
        task = tc.estimation(ONE, 1, derivatives=slopes, weights=weights)
        score = tc.evaluate(along_z, task, merit=merit)
        result = tc.Result(task, along_z, merit=merit, information=score.value)
        assert [score.value, tc.verify(result).information] == approx([wanted] * 2, abs=1e-9)


def test_functions_in_torch_and_given_derivatives_agree():
    def rotation(values):
        return torch.linalg.matrix_exp(-0.5j * torch.einsum("j,jab->ab", values + 0j, paulis))

    def in_numpy(values):
        return expm(-0.5j * np.tensordot(values, PAULIS, 1))

    def jacobian(values):
        return slopes_of(lambda step: in_numpy(values + step), 3)

    paulis, at = torch.tensor(PAULIS), np.array([0.3, -1.0, 0.5])
    half = np.linalg.norm(at) / 2
    for task in (
        tc.estimation(rotation, 2, at=torch.tensor(at)),
        tc.estimation(in_numpy, 2, at=at, derivatives=jacobian),
        tc.estimation(in_numpy(at), 2, derivatives=jacobian(at)),
    ):  # Yuan's formula
        assert tc.solve(task).variance == approx((1 + 2 * (half / np.sin(half)) ** 2) / 4, rel=1e-7)


def test_symmetry_is_found_and_changes_nothing():
    task = tc.estimation(phase_and_damping, 3, at=[0, 0.3])
    assert "U(1)" in tc.explain(task).symmetry
    rng = np.random.default_rng(0)
    jitter = 1e-9 * np.tensordot(rng.normal(size=(2, 3)), PAULIS, 1)
    broken = tc.estimation(
        lambda values: expm(1j * np.tensordot(values, jitter, 1)) @ phase_and_damping(values),
        3,
        at=[0, 0.3],
    )
    assert tc.solve(task).value == approx(tc.solve(broken).value, rel=1e-6)


def spin_family(values):
    return tc.correlated(baths.spin(1 + values[0], 1 + values[1], 0.8), np.diag([0.7, 0.3]))


def test_two_parameters_of_a_bath(tmp_path):
    result = tc.solve(task := tc.estimation(spin_family, 2, at=[0, 0], weights=[1, 0.1]))
    first, second, last = tc.kraus_teeth(result)

    def state(values):
        step = baths.spin(1 + values[0], 1 + values[1], 0.8)
        rho = np.diag([0.7, 0.3])
        for tooth in (first, second):
            rho = sum(np.kron(k, ONE) @ rho @ np.kron(k, ONE).conj().T for k in tooth)
            wide = np.kron(np.eye(len(rho) // 4), step)
            rho = wide @ rho @ wide.conj().T
        rho = np.trace(rho.reshape(len(rho) // 2, 2, -1, 2), axis1=1, axis2=3)
        return sum(k @ rho @ k.conj().T for k in last)

    wanted = textbook_holevo(state(np.zeros(2)), slopes_of(state, 2), np.diag([1, 0.1]))
    assert result.variance == approx(wanted, rel=1e-5) and result.stop == "gap closed"
    assert tc.bound(task, method="recursion").upper_bound > result.value
    tc.save(result, tmp_path / "bath.npz")
    assert tc.evaluate(tc.load(tmp_path / "bath.npz")).value == approx(result.value, rel=1e-12)


@cache
def trained():
    return tc.solve(field(2, damping=0.3), memory=2, restarts=2, target=0.705)


def test_training_nears_the_optimum_and_follows_the_true_gradient():
    assert 0.98 * trained().upper_bound < trained().value < trained().upper_bound
    model = tc.IsometryModel(trained().task, memory=2, kraus=2)
    model().backward()
    direction = model.random_points(1, np.random.default_rng(1))[0]

    def value(step):
        return tc.evaluate(model.comb_at(model.point + step * direction), trained().task).value

    assert model().item() == approx(value(0), rel=1e-7)
    assert (model.point.grad @ direction).item() == approx(ch.slope(value), rel=1e-5)


def test_the_cheap_bound_is_tight_without_noise():
    assert tc.bound(field(200), method="recursion").upper_bound == approx(200**2 / 3, rel=1e-6)


@pytest.mark.parametrize("merit", ["holevo", "fisher"])
def test_files_keep_the_merit_and_the_weights(merit, tmp_path, capsys):
    def task(weights):
        return tc.estimation(ONE, 1, derivatives=[-1e-9j * ch.X, -1j * ch.Z], weights=weights)

    result = tc.solve(task([1e-18, 1]).with_noise(ch.damping(0.3)), merit=merit)
    tc.save(result, path := tmp_path / "comb.npz")
    loaded = tc.load(path, result.task)
    assert (loaded.merit, loaded.value) == (merit, result.value)
    assert tc.evaluate(tc.load(path)).value == approx(result.value, rel=1e-12)
    assert main(["verify", str(path)]) == 0 and result.value_name in capsys.readouterr().out
    with pytest.raises(tc.TncombError, match="was not saved for"):
        tc.load(path, task([2e-18, 1]).with_noise(ch.damping(0.3)))


def test_the_witness_does_not_trust_the_observables(monkeypatch):
    result = tc.solve(field(1, damping=0.3))
    for spoilt in (result.observables + 0.1 * np.eye(4), result.observables[[0, 1, 1]]):
        monkeypatch.setattr(Holevo, "observables", lambda *_, spoilt=spoilt: spoilt)
        assert tc.verify(result).information < 0.999 * result.value


def test_the_command_line_and_the_printed_remarks(capsys):
    command = ["solve", "field-estimation", "-d", "2", "-n", "1", "--damping", "0.3"]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == approx(1 / 3.9772874)
    assert main([*command, "--merit", "fisher"]) == 0
    assert "perhaps not" in (printed := capsys.readouterr().out) and "3.61849" in printed
    assert "all their outputs together" in str(trained()) and trained().measurement is None


@pytest.mark.parametrize("spin", [1, 1.5])
def test_a_field_on_a_larger_spin_in_either_spelling(spin):
    by_name = tc.make_task("field-estimation", int(2 * spin + 1), 1)
    by_rep = tc.make_task("field-estimation", n=1, query=tc.SU(2).spin(spin))
    for task in (by_name, by_rep):
        assert tc.solve(task).variance == approx(9 / (4 * spin * (spin + 1)), rel=1e-7)


TWO = [-1j * ch.X, -1j * ch.Z]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"derivatives": [*TWO, 1e9 * (TWO[0] - 2 * TWO[1])]}, "0 and 1 and 2 .* 1 : -2 : -1e-09"),
        ({"derivatives": [TWO[0], 1j * ONE]}, "a change of parameter 1 "),
        ({"derivatives": TWO, "weights": [1, 2, 3]}, "must be 2 real numbers"),
        ({"derivatives": TWO, "weights": [1, -1e-30]}, "positive semidefinite"),
        ({"derivatives": TWO, "weights": [[1e-20, 2], [2, 1e20]]}, "positive semidefinite"),
        ({"derivatives": TWO, "weights": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"derivatives": TWO, "weights": [0, 0]}, "all weights are 0"),
        ({"derivatives": TWO, "derivative": TWO[0]}, "list them all"),
        ({"derivatives": TWO, "at": [1, 2]}, "a function and where it is taken"),
        ({"derivatives": []}, "must be a list"),
    ],
)
def test_what_is_refused(arguments, words):
    with pytest.raises(tc.TncombError, match=words):
        tc.estimation(ONE, 2, **arguments)


@pytest.mark.parametrize("method", ["interior", "alternating"])
def test_a_bound_resumes_from_its_checkpoint(method, tmp_path):
    options = {"method": method, "checkpoint": tmp_path / "state"}
    first, second = (
        tc.bound(field(2, damping=0.3), tolerance=tolerance, **options).upper_bound
        for tolerance in (1e-3, 1e-6)
    )
    assert 1 / 1.3920637 < second <= first + 1e-9 and second < 1 / 1.39205


@pytest.mark.slow
def test_the_damped_field_past_the_interior_method():
    result = tc.solve(field(5, damping=0.3), tolerance=1e-6)
    assert result.bound.method == "alternating" and 0 < result.gap < 1e-4 * result.value
    assert tc.verify(result).information == approx(result.value, rel=1e-8)


@pytest.mark.parametrize(
    ("bath", "second", "words"),
    [
        ([1, 0], np.kron(ch.Z, ch.Z), "parameters 0 and 1 in the ratio 1 : -1"),
        (np.diag([0.8, 0.2]), np.kron(ONE, ch.X), "a change of parameter 1 "),
    ],
)
def test_a_change_that_only_the_bath_sees_is_refused(bath, second, words):
    with pytest.raises(tc.TncombError, match=words):
        slopes = [-1j * np.kron(ch.Z, ONE), -1j * second]
        tc.estimation(tc.correlated(np.eye(4), bath), 3, derivatives=slopes)


def test_a_function_is_told_what_it_gets_and_an_error_names_its_parameter():
    for at in (0, [0]):
        with pytest.raises(tc.TncombError, match="must take one vector"):
            tc.estimation(phase_and_damping, 1, at=at)
    with pytest.raises(tc.TncombError, match=r"for parameter 1 of 2: .* diverges"):
        tc.estimation(phase_and_damping, 1, at=[0.7, 0])
    turn = expm(-0.3j * ch.X - 0.8j * ch.Z)
    with pytest.raises(tc.TncombError, match="a change of parameter 1 "):
        tc.estimation(turn, 1, derivatives=[-1j * ch.Z @ turn, 0.7j * turn])


def test_what_rests_on_rounding_or_on_a_discontinuity_is_pointed_out():
    change = np.array([[1, 1], [0, 1e-7]])
    with pytest.warns(UserWarning, match="last digits of the weights"):
        tc.estimation(ONE, 1, derivatives=np.tensordot(change.T, TWO, 1), weights=change.T @ change)
    idle = tc.correlated(np.eye(4), np.diag([0.8, 0.2]))
    with pytest.warns(UserWarning, match="discontinuous"):
        tc.bound(tc.estimation(idle, 2, derivative=-0.5j * np.kron(ch.Z, ch.Z)))


def test_a_checkpoint_of_the_other_merit_is_refused_and_kept(tmp_path):
    task, path = tc.make_task("field-estimation", d=2, n=1, damping=0.3), tmp_path / "state"
    tc.bound(task, checkpoint=path)
    content = path.read_bytes()
    with pytest.raises(tc.TncombError, match="not a checkpoint of this problem"):
        tc.bound(task, merit="fisher", checkpoint=path)
    assert path.read_bytes() == content
