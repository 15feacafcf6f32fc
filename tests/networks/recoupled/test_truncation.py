import pytest

import tncomb as tc
from tests.reference import assert_close
from tncomb.questions.reductions import lattice


def short(length):
    return lambda lam, kappa: lam[0] <= length


def stored(comb):
    return sum(len(tooth.sectors) for tooth in comb.teeth)


@pytest.mark.parametrize("group", [tc.U, tc.SU])
def test_a_truncated_exact_comb_is_exact_in_the_explicit_network(group):
    task = tc.make_task("inversion", n=10, query=group(3).defining)
    result = tc.solve(task, truncate=short(4))
    assert result.exact and stored(result.comb) < 161
    assert abs(1 - tc.verify(result.comb, task, samples=1).fidelity) < 1e-12


@pytest.mark.parametrize(
    "task",
    [
        tc.make_task("inversion", 2, 3),
        tc.make_task("transposition", 3, 6),
        tc.make_task("cloning", 2, 3),
    ],
    ids=repr,
)
def test_a_harsh_truncation_is_scored_truly_and_bounded_whole(task):
    result = tc.solve(task, truncate=short(2), restarts=1, memory=2)
    assert_close(result.fidelity, tc.verify(result.comb, task, samples=1).fidelity)
    assert_close(result.upper_bound, tc.bound(task).upper_bound)
    assert result.stop == "stalled"


def test_what_leaks_counts_as_lost():
    task = tc.make_task("inversion", 3, 5)
    model = tc.RayModel(task, truncate=short(3))
    # This rule lets nothing come back, so the part that stayed scores the same in the whole walk.
    assert 0 < model().item() < tc.fidelity(model.comb(), task)
    whole = tc.RayModel(task, truncate=short(9))
    assert_close(whole().item(), tc.RayModel(task)().item())


def test_a_large_leaky_comb_states_its_error(monkeypatch):
    task = tc.make_task("inversion", 3, 5)
    model = tc.RayModel(task, truncate=short(4))
    true = tc.fidelity(comb := model.comb(), task)
    monkeypatch.setattr(lattice, "_SMALL_WALK", 0)
    score = tc.evaluate(comb, task)
    assert_close(score.fidelity, model().item())
    assert 0 < abs(true - score.fidelity) < score.truncation_error


def test_solve_truncates_by_itself_and_widens_when_that_stalls(monkeypatch):
    monkeypatch.setattr(lattice, "_SMALL_WALK", 0)
    narrow = tc.solve("inversion", 3, 10)
    assert (narrow.route, narrow.exact, stored(narrow.comb)) == ("truncated", True, 59)
    monkeypatch.setattr(lattice.young, "promising_first_rows", lambda *_: [3, 4])
    assert tc.solve("transposition", 3, 7).exact
    monkeypatch.setattr(lattice.young, "promising_first_rows", lambda *_: [3])
    assert tc.solve("transposition", 3, 7).route == "restarts"


def test_bad_rules_are_refused():
    for rule, cause in ((short(0), "leaves no sector"), (4, "must be a function")):
        with pytest.raises(tc.TncombError, match=cause):
            tc.solve("inversion", 2, 2, truncate=rule)


@pytest.mark.parametrize("call", [tc.solve, tc.explain])
def test_a_noisy_task_has_no_sectors_to_truncate(call):
    with pytest.raises(tc.TncombError, match="no sectors to truncate"):
        call(tc.make_task("inversion", 2, 2, depolarising=0.1), truncate=short(4))
