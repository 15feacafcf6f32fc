"""Regenerates every file in data/ that is ours. An interrupted run resumes when run again."""

import argparse
import shutil
from pathlib import Path

import tncomb
from tncomb.explicit.circuit import estimate_bytes
from tncomb.result import EXACT
from tncomb.studies.table import Row
from tncomb.support.files import write_text

DATA = Path(__file__).resolve().parent
WORK = DATA.parent / "build" / "data"
FRONTIER = [("transposition", d) for d in range(2, 11)] + [("inversion", d) for d in range(2, 8)]
# The bound for one query fewer does not fit in memory, so only this n is tried.
PAST_THE_SDP = {("inversion", 7): 50}
CLOSED_UP_TO = {"inversion": 4, "transposition": 6}
EXPLICIT_LIMIT_BYTES = 12e9
LARGEST_FILE_BYTES = 10e6


def settle(task: str, d: int) -> Row:
    """The exact comb, the certificate for one query fewer, and what they show."""
    name = f"{task}-d{d}"
    comb_path, proof_path = WORK / "combs" / f"{name}.npz", WORK / "certificates" / f"{name}.json"
    if not comb_path.exists() and (task, d) in PAST_THE_SDP:
        tncomb.save(tncomb.solve(task, d, PAST_THE_SDP[task, d], bound=False, memory=1), comb_path)
    elif not comb_path.exists():
        found = tncomb.fewest_queries(task, d, checkpoint=WORK / name)
        if found.certificate is not None:
            tncomb.save_certificate(found.certificate, proof_path)
        tncomb.save(found.result, comb_path)
    result = tncomb.load(comb_path)
    assert result.task is not None
    below = tncomb.check(tncomb.load_certificate(proof_path)) if proof_path.exists() else None
    status = "certified" if below is not None and below < 1 - EXACT else "achieved"
    size = estimate_bytes(result.comb)
    fits = size < EXPLICIT_LIMIT_BYTES
    return {
        "task": task,
        "d": d,
        "queries": result.comb.n,
        "infidelity": abs(1 - tncomb.fidelity(result.comb, result.task)),
        "memory": result.comb.memory,
        "bound_one_fewer": below,
        "status": status if result.exact else "not exact",
        "explicit_infidelity": (
            abs(1 - tncomb.verify(result.comb, result.task).fidelity) if fits else None
        ),
        "explicit_gigabytes": float(f"{size / 1e9:.2g}"),
    }


def up_to_exactness(frontier: tncomb.Table) -> tncomb.Table:
    rows = []
    for entry in frontier:
        if entry["d"] <= CLOSED_UP_TO[entry["task"]]:
            ns = range(1, entry["queries"] + 1)
            rows += tncomb.paper_table(tasks=[entry["task"]], ds=[entry["d"]], ns=ns).rows
    return tncomb.Table([{k: v for k, v in r.items() if not k.startswith("paper")} for r in rows])


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    for folder in ("combs", "certificates"):
        (WORK / folder).mkdir(parents=True, exist_ok=True)
    rows = []
    for task, d in FRONTIER:
        rows.append(settle(task, d))
        print(rows[-1], flush=True)
    tables = {
        "fewest_queries": tncomb.Table(rows),
        "fidelities": tncomb.paper_table("fidelity"),
        "variables": tncomb.paper_table("variables"),
        "up_to_exactness": up_to_exactness(tncomb.Table(rows)),
    }
    for name, table in tables.items():
        write_text(DATA / f"{name}.csv", table.to_csv())
    for path in WORK.glob("*/*"):
        if path.stat().st_size < LARGEST_FILE_BYTES:
            path.replace(DATA / path.relative_to(WORK))
    shutil.rmtree(WORK)


if __name__ == "__main__":
    main()
