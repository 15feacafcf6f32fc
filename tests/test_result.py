import re
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given, strategies as st

import tncomb as tc

RESULT = tc.load_exact("inversion-d2")


@given(st.floats(0.001, 0.999))
def test_shown_bounds_are_rounded_up(value):
    result = replace(RESULT, fidelity=0.0, upper_bound=value)
    table = tc.Table([{"upper_bound": value}])
    texts = [
        *(text.partition("upper bound")[2] for text in (repr(result), result._repr_html_())),
        repr(tc.Bound(RESULT.task, "fidelity", value, "interior")),
        *(repr(table), table.to_latex(), table._repr_html_()),
    ]
    for text in texts:
        assert 0 <= float(re.search(r"0\.\d+", text)[0]) - value < 1e-10


def test_the_bound_for_one_query_fewer_is_shown_above_the_optimum():
    shown = Fraction(re.search(r"0\.933\d+", repr(tc.fewest_queries("inversion", 2)))[0])
    assert (4 * shown - 2) ** 2 > 3


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"fidelity": 1 + 1e-9}, "impossible"), ({"upper_bound": 1 - 1e-9}, "below the fidelity")],
)
def test_impossible_figures_are_errors(change, cause):
    with pytest.raises(tc.TncombError, match=cause):
        replace(RESULT, **change)


def test_above_one_is_not_exact():
    assert RESULT.exact and not replace(RESULT, fidelity=1 + 5e-12).exact
