from dataclasses import replace

import pytest

import tncomb as tc

CASES = [
    (name, d, n, merit)
    for name, d, n in [("inversion", 3, 5), ("transposition", 3, 4), ("conjugation", 4, 2)]
    for merit in ("fidelity", "probability")
]


@pytest.fixture(scope="module", params=CASES, ids=str)
def found(request):
    *cell, merit = request.param
    return tc.bound(*cell, merit=merit)


def test_the_solvers_bound_is_proved(found):
    assert tc.check(found.certificate) == pytest.approx(found.upper_bound, abs=1e-12)


def test_lowering_any_one_number_is_rejected(found):
    certificate = found.certificate
    for k, step in enumerate(certificate.values):
        for index in range(len(step)):
            values = [list(numbers) for numbers in certificate.values]
            values[k][index] -= 1e-7
            with pytest.raises(tc.TncombError, match="invalid"):
                tc.check(replace(certificate, values=values))
    with pytest.raises(tc.TncombError, match="proves only"):
        tc.check(replace(certificate, upper_bound=certificate.upper_bound - 1e-7))


def test_relabelling_is_rejected(found):
    certificate = found.certificate
    n, values = certificate.n, certificate.values
    for change in (
        {"n": n + 1},
        {"n": n - 1},
        {"n": n + 1, "values": (*values, values[-1])},
        {"d": 2},
        {"task": "cloning"},
        {"upper_bound": float("nan")},
        {"values": ((float("nan"),), *values[1:])},
    ):
        with pytest.raises(tc.TncombError, match="invalid"):
            tc.check(replace(certificate, **change))


def test_a_probability_bound_is_no_fidelity_bound():
    certificate = tc.bound("inversion", 2, 2, merit="probability").certificate
    with pytest.raises(tc.TncombError, match="final inequality"):
        tc.check(replace(certificate, merit="fidelity"))


def test_the_checker_has_no_tolerance():
    """The certificate worked by hand in docs/reduction.md, a few doubles above and below."""

    def certificate(first):
        values = ((first,), (1 / 3 + 1e-16, 1 + 3e-16))
        return tc.Certificate("inversion", 2, 1, "fidelity", first, values)

    assert tc.check(certificate(0.5 + 3e-16)) == 0.5 + 3e-16
    with pytest.raises(tc.TncombError, match="step 0"):
        tc.check(certificate(0.5))
