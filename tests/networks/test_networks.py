import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st

import tncomb as tc
from tests import reference
from tests.reference import assert_close, haar
from tncomb.explicit.contraction import Contraction
from tncomb.reductions.choice import reduction_of
from tncomb.walks.compression import compressed_walk
from tncomb.walks.environment import noiseless_passages
from tncomb.walks.invariant_carrier import InvariantCarrier
from tncomb.walks.transitions import transitions
from tncomb.walks.young import estimate_sectors

names = st.sampled_from(list(reference.TARGETS))
sizes = st.sampled_from([(2, 0), (2, 1), (2, 2), (2, 3), (3, 1), (3, 2)])
seeds = st.integers(0, 1000)


@given(names, sizes, st.integers(1, 3), st.booleans(), seeds)
def test_three_computations_agree_on_random_combs(name, size, memory, real, seed):
    (d, n), rng = size, np.random.default_rng(seed)
    task = tc.make_task(name, d, n)
    comb = tc.Comb.random(task.symmetry, memory=memory, real=real, seed=seed)
    choi, u = tc.choi_matrix(comb), haar(d, rng)
    target = reference.TARGETS[name](u)
    dense = reference.fidelity(reference.link(choi, [[u]] * n, d), target)
    assert_close(tc.fidelity(comb, task, network="recoupled"), dense)
    assert_close(tc.channel_fidelity(tc.output_channel(comb, u), target), dense)
    reference.assert_is_comb(choi, [d] * (2 * n + 2))
    g, h = haar(d, rng), haar(d, rng)
    ends = {
        "inversion": (g.conj(), h),
        "transposition": (g, h.conj()),
        "conjugation": (h, g.conj()),
    }
    action = reference.kron([ends[name][0], *[h, g.conj()] * n, ends[name][1]])
    assert_close(action @ choi, choi @ action)


@given(names, sizes, st.sampled_from(["float64", "complex128"]), seeds)
def test_ray_combs_are_combs_on_every_input(name, size, dtype, seed):
    (d, n), rng = size, np.random.default_rng(seed)
    model = tc.RayModel(tc.make_task(name, d, n), memory=1 + seed % 2, dtype=dtype, seed=seed)
    teeth, u = tc.kraus_teeth(model.comb()), haar(d, rng)
    for stack in teeth:
        assert_close(np.einsum("koi,koj->ij", stack.conj(), stack), np.eye(stack.shape[2]))
    simulated = reference.simulate(teeth, [[u]] * n, d)
    assert_close(model().item(), reference.fidelity(simulated, reference.TARGETS[name](u)))
    unequal = [haar(d, rng) for _ in range(n)]
    expected = reference.simulate(teeth, [[query] for query in unequal], d)
    assert_close(tc.output_channel(model.comb(), unequal), expected)


@pytest.mark.parametrize("name", reference.TARGETS)
@pytest.mark.parametrize(("d", "n"), [(2, 6), (3, 5), (4, 4)])
@pytest.mark.parametrize("group", [tc.U, tc.SU])
def test_closed_forms_equal_the_contraction_signs_included(name, d, n, group):
    task = tc.make_task(name, n=n, query=group(d).defining)
    closed, chain = reduction_of(task).walk(task.symmetry), task.symmetry.chain
    contracted = compressed_walk(InvariantCarrier(transitions(chain, noiseless_passages(chain))))
    assert_close(closed.start, contracted.start)
    for ours, theirs in zip(closed.steps, contracted.steps, strict=True):
        for part in ("sectors", "in_sector", "out_sector"):
            np.testing.assert_array_equal(getattr(ours, part), getattr(theirs, part))
        assert_close(ours.recoupling.toarray(), theirs.recoupling.toarray(), 1e-12)


@pytest.mark.parametrize(("d", "n", "count"), [(3, 10, 161), (4, 17, 1326), (5, 26, 11349)])
def test_sector_counts(d, n, count):
    task = tc.make_task("inversion", d, n)
    assert reduction_of(task).walk(task.symmetry).sector_count == count
    assert estimate_sectors(d, n) == count


OTHER_QUERIES = [
    tc.SU(2).spin(1),
    tc.symmetric_group(3).irreps[2],
    tc.Rep(tc.U(1), 0) + tc.Rep(tc.U(1), 1),
    tc.cyclic_group(3).rep([np.roll(np.eye(3), 1, 0)]),
    tc.FiniteGroup([[[0, 1j], [1j, 0]], [[0, 1], [-1, 0]]]).defining,
]


@pytest.mark.parametrize("name", reference.TARGETS)
@pytest.mark.parametrize("query", OTHER_QUERIES, ids=repr)
def test_networks_agree_for_other_groups(name, query):
    task = tc.make_task(name, n=2, query=query)
    model = tc.RayModel(task, memory=2)
    assert_close(tc.verify(model.comb(), task).fidelities, model().item())
    comb = tc.Comb.random(task.symmetry)
    assert_close(tc.verify(comb, task).fidelities, tc.fidelity(comb, task, network="recoupled"))


def test_slots_may_differ():
    group = tc.SU(2)
    task = tc.Task(np.linalg.inv, [group.spin(1), group.spin(0.5)], wire=group.spin(0.5))
    comb = tc.Comb.random(task.symmetry, memory=2)
    assert_close(tc.verify(comb, task).fidelities, tc.fidelity(comb, task, network="recoupled"))


@pytest.fixture(scope="module")
def comb():
    return tc.Comb.random(tc.make_task("transposition", 2, 3).symmetry, memory=2)


def test_batches_of_different_noisy_queries_on_both_backends(comb, rng, device):
    batches = [np.array([haar(2, rng) for _ in range(3)]) for _ in range(2)]
    fixed, noise = haar(2, rng), tc.depolarising(2, 0.2)
    expected = [
        reference.simulate(tc.kraus_teeth(comb), [noise @ u for u in (a, fixed, b)], 2)
        for a, b in zip(*batches, strict=True)
    ]
    queries = [batches[0], fixed, batches[1]]
    assert_close(tc.output_channel(comb, queries, noise=noise), expected)
    tensors = [torch.tensor(query, device=device) for query in queries]
    assert_close(tc.output_channel(comb, tensors, noise=noise).cpu(), expected)


def test_depolarising_kraus_operators(rng):
    state, noise = np.outer(v := haar(3, rng)[0], v.conj()), tc.depolarising(3, 0.3)
    assert_close(sum(k @ state @ k.conj().T for k in noise), 0.7 * state + 0.1 * np.eye(3))


@pytest.mark.parametrize("convert", [np.asarray, torch.tensor])
@pytest.mark.parametrize("name", ["inversion", "conjugation"])
@pytest.mark.parametrize("equal", [True, False])
def test_sparse_slabs_agree_with_whole_dense_blocks(name, equal, convert, rng):
    comb = tc.Comb.random(tc.make_task(name, 2, 3).symmetry, memory=2)
    slots = [convert((np.eye(2) if equal else haar(2, rng))[None, None]) for _ in range(3)]
    dense = Contraction(comb, slots, np.inf).output()
    assert_close(Contraction(comb, slots, 0, slab=5).output(), dense)


@pytest.mark.parametrize("name", ["transposition", "conjugation"])
def test_the_quimb_network_is_the_same_comb(name, rng):
    comb = tc.Comb.random(tc.make_task(name, 2, 2).symmetry, memory=2)
    queries = [haar(2, rng), haar(2, rng)]
    for given_queries, wires, expected in (
        (None, comb.symmetry.wire_names, tc.choi_matrix(comb)),
        (queries, ["P", "F"], tc.output_channel(comb, queries)),
    ):
        network = tc.tensor_network(comb, given_queries)
        rest = [index for index in network.outer_inds() if index not in wires]
        purification = network.to_dense(wires, rest, optimize="greedy")
        assert_close(purification @ purification.conj().T, expected)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_quimb_network_leaves_the_batch_open(n, rng):
    comb = tc.Comb.random(tc.make_task("inversion", 2, n).symmetry)
    queries = np.array([haar(2, rng) for _ in range(3)])
    network = tc.tensor_network(comb, queries)
    rest = set(network.outer_inds()) - {"batch", "P", "F"}
    rows = network.contract().to_dense(["batch"], ["P", "F"], list(rest))
    assert_close(rows @ rows.conj().transpose(0, 2, 1), tc.output_channel(comb, queries))


def test_a_chain_longer_than_einsum_has_labels():
    model = tc.RayModel(task := tc.make_task("inversion", 2, 30))
    assert_close(tc.verify(model.comb(), task, samples=1).fidelity, model().item())


@pytest.mark.parametrize(
    ("queries", "cause"),
    [
        (np.ones((2, 2)), "not unitary"),
        (np.eye(3), "must have shape"),
        (np.ones(2), "must have shape"),
        (np.full((2, 2), np.nan), "NaN"),
        ([np.eye(2)] * 2, "3 slots"),
        ([np.array([np.eye(2)] * k) for k in (2, 2, 3)], "batch sizes"),
        ("U", "array of numbers"),
    ],
)
def test_bad_queries_are_refused(comb, queries, cause):
    with pytest.raises(tc.TncombError, match=cause):
        tc.output_channel(comb, queries)


def test_mixed_up_arguments_are_named():
    result = tc.solve("inversion", 2, 1)
    with pytest.raises(tc.TncombError, match="comb must be a Comb, not a Result"):
        tc.verify(result, result.task)
    with pytest.raises(tc.TncombError, match="symmetry must be a Symmetry"):
        tc.decompose(tc.choi_matrix(result.comb), result.task)


def test_a_nested_list_is_one_matrix(comb):
    flip = [[0, 1], [1, 0]]
    assert_close(tc.output_channel(comb, flip), tc.output_channel(comb, np.array(flip)))


def test_a_circuit_past_memory_is_refused_with_its_size():
    model = tc.RayModel(task := tc.make_task("inversion", 5, 22))
    for job in (lambda c: tc.verify(c, task), tc.kraus_teeth, tc.choi_matrix, tc.tensor_network):
        with pytest.raises(tc.TooLargeError, match="GB"):
            job(model.comb())
