import csv
import io

import pytest

import tncomb as tc
from tests import published


@pytest.mark.parametrize(
    ("name", "d", "count"),
    [("inversion", 2, 4), ("inversion", 3, 10), ("transposition", 3, 7), ("transposition", 4, 9)],
)
def test_fewest_queries(name, d, count):
    found = tc.fewest_queries(name, d)
    assert (found.queries, found.result.comb.n, found.certificate.n) == (count, count, count - 1)
    assert found.certified and found.result.exact


@pytest.mark.parametrize(("target", "count"), [(0.2, 0), (0.75, 2), (0.76, 3)])
def test_fewest_queries_for_a_target(target, count):
    found = tc.fewest_queries("inversion", 2, target=target)
    assert (found.queries, found.certified) == (count, True)


with (published.DATA / "fewest_queries.csv").open(encoding="utf-8") as stream:
    FRONTIER = [row for row in csv.DictReader(stream) if row["status"] == "certified"]


@pytest.mark.parametrize("row", FRONTIER, ids=lambda row: f"{row['task']}-d{row['d']}")
def test_shipped_data_shows_what_its_table_says(row):
    name, d, count = row["task"], int(row["d"]), int(row["queries"])
    saved = tc.load_exact(f"{name}-d{d}")
    assert abs(1 - tc.fidelity(saved.comb, tc.make_task(name, d, count))) < 1e-12
    assert count >= published.fewest_possible(name, d)
    assert name != "inversion" or count < published.EARLIER_INVERSION.get(d, 100)
    certificate = tc.load_certificate(published.DATA / "certificates" / f"{name}-d{d}.json")
    assert (certificate.task, certificate.d, certificate.n) == (name, d, count - 1)
    assert tc.check(certificate) == float(row["bound_one_fewer"]) < 1 - 1e-12


def test_data_stays_small():
    assert sum(path.stat().st_size for path in published.DATA.rglob("*")) < 20e6


def test_naive_variable_counts_match_the_paper():
    table = tc.paper_table("variables")
    assert len(table) == 84
    for row in table:
        assert float(f"{row['naive']:.1e}") == row["paper_naive"], row


def test_text_stays_text():
    table = tc.Table([{"name": '=SUM(A1), "x" & <b>_1', "value": -0.5}])
    assert list(csv.reader(io.StringIO(table.to_csv())))[1] == ['\'=SUM(A1), "x" & <b>_1', "-0.5"]
    assert r"\& \textless{}b\textgreater{}\_1" in table.to_latex()
    assert "<b>" not in table._repr_html_()
