import numpy as np
import pytest

import tncomb as tc
from tests.reference import assert_close, haar, kron


@pytest.mark.parametrize(("d", "inputs", "outputs"), [(2, 3, 3), (3, 2, 3)])
def test_both_forms_and_the_streamed_comb_are_one_invariant_channel(d, inputs, outputs, rng):
    box = tc.U(d).defining
    channel = tc.InvariantChannel.random([box] * inputs, [box] * outputs)
    vectors = haar(d**inputs, rng)[:, :2]
    state = vectors @ vectors.conj().T / 2
    output = channel.apply(state, "mixed")
    assert_close(channel.apply(state, "streamed"), output)
    assert_close(output.trace(), 1)
    u, v = kron([haar(d, rng)] * inputs), kron([haar(d, rng)] * outputs)
    assert_close(channel.apply(u @ state @ u.conj().T), v @ output @ v.conj().T)
    choi = tc.choi_matrix(channel.as_comb()).reshape((d**inputs, d**outputs) * 2)
    assert_close(np.einsum("iajb,ij->ab", choi, state), output)


def test_a_core_that_loses_trace_is_refused():
    box = tc.U(2).defining
    with pytest.raises(tc.TncombError, match="preserve the trace"):
        tc.InvariantChannel([box], [box], {((1, 0), (1, 0)): [[[0.5]]]})
