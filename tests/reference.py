"""Dense brute force with numpy alone. Nothing here calls tncomb."""

from functools import reduce
from math import prod

import numpy as np


def assert_close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def kron(matrices):
    return reduce(np.kron, matrices, np.eye(1))


def haar_isometry(rows, columns, rng):
    q, r = np.linalg.qr(rng.normal(size=(rows, columns)) + 1j * rng.normal(size=(rows, columns)))
    return q * (r.diagonal() / abs(r.diagonal()))


def haar(d, rng):
    return haar_isometry(d, d, rng)


def random_circuit(dimensions, memory, rng, discarded=1):
    """Kraus stacks of teeth with no symmetry."""
    teeth, width = [], 1
    for wire_in, wire_out in zip(dimensions[::2], dimensions[1::2], strict=True):
        height = max(memory, -(-width * wire_in // wire_out))
        matrix = haar_isometry(discarded * height * wire_out, width * wire_in, rng)
        teeth.append(matrix.reshape(discarded, height * wire_out, -1))
        width = height
    return teeth


def choi_of_teeth(teeth, dimensions):
    vectors = np.ones((1, 1, 1))  # [wires so far, discarded, memory]
    for k, stack in enumerate(teeth):
        wire_in, wire_out = dimensions[2 * k : 2 * k + 2]
        stack = stack.reshape(len(stack), -1, wire_out, vectors.shape[2], wire_in)
        vectors = np.einsum("wem,knomi->wioekn", vectors, stack, optimize=True)
        vectors = vectors.reshape(prod(vectors.shape[:3]), -1, stack.shape[1])
    flat = vectors.reshape(len(vectors), -1)
    return flat @ flat.conj().T


def success_branch(teeth, size):
    """Keeps state 0 of a two-level flag, the last factor of the last memory."""
    *earlier, last = teeth
    kept = last.reshape(len(last), -1, 2, size, last.shape[2])[:, :, 0]
    return [*earlier, kept.reshape(len(last), -1, last.shape[2])]


def choi_of_kraus(kraus):
    vectors = np.array([k.T.ravel() for k in kraus])
    return vectors.T @ vectors.conj()


def link(choi, channels, size):
    """The link product of a comb with a list of Kraus lists: the Choi matrix on (P, F)."""
    queries = kron([choi_of_kraus(kraus) for kraus in channels])
    tensor = choi.reshape((size, len(queries), size) * 2)
    return np.einsum("pxfqyg,xy->pfqg", tensor, queries).reshape(size**2, -1)


def simulate(teeth, channels, size):
    """The same Choi matrix, by running the circuit on half of an entangled pair."""
    branches = np.eye(size)[None]  # [branch, (memory, wire), reference]
    for stack, kraus in zip(teeth, [*channels, [np.eye(size)]], strict=True):
        branches = np.concatenate([k @ branches for k in stack])
        on_wire = branches.reshape(len(branches), -1, len(kraus[0]), size)
        branches = np.concatenate([(k @ on_wire).reshape(branches.shape) for k in kraus])
    return choi_of_kraus(branches.reshape(-1, size, size))


def fidelity(choi, target):
    vector = target.T.ravel()
    return (vector.conj() @ choi @ vector).real / len(target) ** 2


def assert_is_comb(choi, dimensions):
    assert_close(choi, choi.conj().T)
    assert np.linalg.eigvalsh(choi)[0] > -1e-10
    for wire_in, wire_out in zip(dimensions[-2::-2], dimensions[::-2], strict=True):
        rest = len(choi) // wire_out
        traced = np.trace(choi.reshape(rest, wire_out, rest, wire_out), axis1=1, axis2=3)
        choi = traced[::wire_in, ::wire_in]
        assert_close(traced, np.kron(choi, np.eye(wire_in)))
    assert_close(choi, 1)


def clifford_group(d):
    """Up to phase. A unitary 3-design for d = 2, and a 2-design for d = 3."""
    fourier = np.fft.fft(np.eye(d)) / np.sqrt(d)
    phase = np.diag([1, 1j] if d == 2 else [1, 1, np.exp(2j * np.pi / 3)])
    elements = [np.eye(d)]
    for element in elements:
        for candidate in (fourier @ element, phase @ element):
            if abs(np.einsum("gij,ij->g", np.conj(elements), candidate)).max() < d - 1e-6:
                elements.append(candidate)
    return elements


TARGETS = {"inversion": lambda u: u.conj().T, "transposition": np.transpose, "conjugation": np.conj}
