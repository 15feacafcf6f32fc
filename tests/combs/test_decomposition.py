import numpy as np
import pytest

import tncomb as tc
from tests import reference
from tests.reference import assert_close, kron

BOX2, BOX3, S3 = tc.U(2).defining, tc.U(3).defining, tc.symmetric_group(3)
CHARGED = tc.Rep(tc.U(1), 0) + tc.Rep(tc.U(1), 1)
PRODUCT = tc.Product(tc.U(1), tc.SU(2))
DOUBLET = PRODUCT.outer(tc.Rep(tc.U(1), 1), tc.SU(2).spin(0.5))
SINGLET = PRODUCT.outer(tc.Rep(tc.U(1), -1), tc.SU(2).spin(0))
PHASES = tc.cyclic_group(3).rep([np.roll(np.eye(3), 1, 0)])
WIRES = {
    "U(2)": ([BOX2.conj(), BOX2, BOX2], [BOX2, BOX2, BOX2.conj()]),
    "U(2) multiplicity": ([BOX2**2, BOX2], [BOX2, BOX2**2]),
    "U(3)": ([BOX3, BOX3], [BOX3, BOX3.conj()]),
    "U(1)": ([CHARGED] * 3, [CHARGED] * 3),
    "S3": ([S3.defining, S3.irreps[2], S3.irreps[2]], [S3.irreps[2]] * 3),
    "Z3": ([PHASES] * 2, [PHASES] * 2),
    "product": ([DOUBLET + SINGLET, DOUBLET], [DOUBLET, DOUBLET + SINGLET]),
}
SYMMETRIES = {
    f"{name} {theorem}": getattr(tc.Symmetry, theorem)(*wires)
    for name, wires in WIRES.items()
    for theorem in ("invariant", "covariant")
} | {"U(2) × S3": tc.Symmetry.invariant([BOX2] * 2, [S3.defining] * 2)}
symmetries = pytest.mark.parametrize("symmetry", SYMMETRIES.values(), ids=SYMMETRIES)


def sizes(symmetry):
    return [wire.dimension for wire in symmetry.wires]


def dense_comb(symmetry, rng, memory=3, discarded=2):
    circuit = reference.random_circuit(sizes(symmetry), memory, rng, discarded)
    return reference.choi_of_teeth(circuit, sizes(symmetry))


def assert_symmetric(choi, symmetry, rng):
    elements = [
        symmetry.wires[symmetry.legs.index(leg)].group.random_element(rng)
        for leg in {*symmetry.legs}
    ]
    matrices = [
        w.matrix(elements[leg]) for w, leg in zip(symmetry.wires, symmetry.legs, strict=True)
    ]
    action = kron(m if k % 2 else m.conj() for k, m in enumerate(matrices))
    assert_close(action @ choi, choi @ action)


@symmetries
@pytest.mark.parametrize("mixed", [True, False])
def test_choi_to_teeth_to_choi(symmetry, mixed, rng):
    dense = dense_comb(symmetry, rng, *((6, 4) if mixed else (1, 1)))
    if mixed:
        dense = 0.9 * dense + 0.1 * np.eye(len(dense)) * dense.trace() / len(dense)
    choi = tc.twirl(dense, symmetry)
    assert_symmetric(choi, symmetry, rng)
    for given in (choi, tc.choi_blocks(choi, symmetry)):
        comb = tc.decompose(given, symmetry).comb
        assert_close(tc.choi_matrix(comb), choi)
    assert_close(reference.choi_of_teeth(tc.kraus_teeth(comb), sizes(symmetry)), choi)
    # Least memory: the last one is exactly large enough to purify the Choi matrix.
    purifier = tc.kraus_teeth(comb)[-1].shape[1] // sizes(symmetry)[-1]
    assert purifier == np.linalg.matrix_rank(choi, tol=1e-11)


LINE3 = tc.Rep(tc.U(3), (0, 0, 0))
ROOMY = {
    "U(2)": [BOX2] * 4,
    "U(3)": [BOX3 + LINE3 + LINE3, BOX3 + LINE3],
    "U(1)": [CHARGED] * 3,
    "S3": [S3.defining] * 2,
    "product": [DOUBLET + SINGLET + SINGLET] * 2,
}


@pytest.mark.parametrize("wires", ROOMY.values(), ids=ROOMY)
@pytest.mark.parametrize("theorem", ["invariant", "covariant"])
def test_rank_deficient_combs_return(wires, theorem, rng):
    """Twirling fills small blocks, so these wires give blocks too large to fill."""
    symmetry = getattr(tc.Symmetry, theorem)(wires, wires)
    choi = tc.twirl(dense_comb(symmetry, rng, memory=1, discarded=1), symmetry)
    assert np.linalg.matrix_rank(choi, tol=1e-11) < len(choi)
    assert_close(tc.choi_matrix(tc.decompose(choi, symmetry).comb), choi)


@symmetries
@pytest.mark.parametrize("memory", [1, 2])
def test_random_teeth_make_a_symmetric_comb(symmetry, memory, rng):
    comb = tc.Comb.random(symmetry, memory=memory)
    choi = reference.choi_of_teeth(tc.kraus_teeth(comb), sizes(symmetry))
    reference.assert_is_comb(choi, sizes(symmetry))
    assert_symmetric(choi, symmetry, rng)
    assert_close(tc.choi_matrix(comb), choi)


@pytest.mark.parametrize("theorem", ["invariant", "covariant"])
def test_twirl_is_the_group_average(theorem, rng):
    symmetry = SYMMETRIES[f"Z3 {theorem}"]
    dense, elements = dense_comb(symmetry, rng), PHASES.group.elements
    pairs = [(g, h) for g in elements for h in (elements if theorem == "invariant" else [g])]
    actions = [kron([PHASES.matrix(g).conj(), PHASES.matrix(h)] * 2) for g, h in pairs]
    assert_close(tc.twirl(dense, symmetry), np.mean([a @ dense @ a.conj().T for a in actions], 0))


@symmetries
def test_block_conditions_agree_with_dense_ones(symmetry, rng):
    comb = tc.twirl(dense_comb(symmetry, rng), symmetry)
    noise = tc.twirl(rng.normal(size=comb.shape), symmetry)
    for choi in (comb, 2 * comb, comb + noise + noise.conj().T):
        dense = tc.comb_violations(choi, symmetry)
        blocks = tc.comb_violations(tc.choi_blocks(choi, symmetry), symmetry)
        failed = {name for name, size in dense.items() if size > 1e-10}
        assert failed == {name for name, size in blocks.items() if size > 1e-10}
        assert bool(failed) == (choi is not comb)
        assert_close(blocks["positivity"], dense["positivity"])


def test_what_is_not_a_comb_is_refused_by_name(rng):
    symmetry = SYMMETRIES["U(2) covariant"]
    dense = dense_comb(symmetry, rng)
    choi = tc.twirl(dense, symmetry)
    backwards = choi.reshape((2,) * 12).transpose(0, 3, 4, 1, 2, 5, 6, 9, 10, 7, 8, 11)
    cases = {
        "causal condition": backwards.reshape(64, 64),
        "normalisation": 2 * choi,
        "positivity": 40 * choi - 39 * np.eye(64) / 8,
        "Hermiticity": choi + np.triu(np.ones((64, 64))),
        "lacks the U.2. symmetry": dense,
        "64×64": np.eye(5),
        "NaN": choi * np.nan,
    }
    for cause, matrix in cases.items():
        with pytest.raises(tc.TncombError, match=cause):
            tc.decompose(matrix, symmetry)


def test_hand_written_teeth_are_checked():
    symmetry, sector = tc.Symmetry.invariant([BOX2], [BOX2]), ((1, 0), (0, 0))
    comb = tc.Comb(symmetry, [tc.Tooth({sector: np.ones((1, 1, 1))})])
    assert_close(tc.choi_matrix(comb), np.eye(4) / 2)
    with pytest.raises(tc.TncombError, match=r"K†K [-=] 1"):
        tc.Tooth({sector: np.full((1, 1, 1), 0.5)})
    with pytest.raises(tc.TncombError, match="no sector"):
        tc.Comb(symmetry, [tc.Tooth({sector[::-1]: np.ones((1, 1, 1))})])


def test_rough_solver_output_is_twirled_and_stays_a_comb(rng):
    result = tc.solve("transposition", 2, 2)
    noise = 1e-5 * rng.normal(size=(64, 64))
    found = tc.decompose(tc.choi_matrix(result.comb) + noise + noise.T, result.task.symmetry)
    assert 1e-6 < found.twirl_distance < 1e-4
    assert_close(tc.fidelity(found.comb, result.task), 0.75, 1e-4)
    reference.assert_is_comb(tc.choi_matrix(found.comb), [2] * 6)
