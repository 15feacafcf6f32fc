import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array, save_npz

import tncomb as tc
from tests.reference import assert_close

SYMMETRY = tc.make_task("inversion", 2, 1).symmetry
COMPLEX = np.random.default_rng(0).normal(size=(16, 16, 2)) @ [1, 1j] * np.logspace(-7, 0, 16)
REAL = COMPLEX.real


def text(matrix, cell, separator, end="\n"):
    return "".join(separator.join(map(cell, row)) + end for row in matrix.tolist())


def comma(x):
    return repr(x).replace(".", ",")


def julia(z):
    return f"{z.real!r} {'-' if z.imag < 0 else '+'} {abs(z.imag)!r}im"


CSV = text(REAL, repr, ",")
NUMBERED = "," + ",".join(map(str, range(16))) + "\n"
NUMBERED += "".join(f"{k},{line}\n" for k, line in enumerate(CSV.splitlines()))
SPELLINGS = {
    "csv": (REAL, CSV),
    "padded columns": (REAL, text(REAL, "{:28.17e}".format, "")),
    "tabs, CRLF": (REAL, text(REAL, repr, "\t", "\r\n")),
    "decimal commas": (REAL, "sep=;\n" + text(REAL, comma, ";", ";\n") + ";;;\n"),
    "decimal commas, spaces": (REAL, text(REAL, comma, " ")),
    "quoted decimal commas": (REAL, text(REAL, lambda x: f'"{comma(x)}"', ",")),
    "title": (REAL, "Choi matrix für d = 2, 1 query\n\n" + CSV),
    "header and index": (REAL, NUMBERED),
    "remarks": (REAL, CSV.replace("\n", ",checked\n")),
    "typographic minus": (REAL, CSV.replace("-", "\u2212")),
    "python list": (REAL, repr(REAL.tolist())),
    "matlab literal": (REAL, "C = [" + text(REAL, repr, " ", ";\n") + "];"),
    "numpy": (COMPLEX, "# comment\n" + text(COMPLEX, lambda z: f" {z!r}", " ")),
    "old numpy": (COMPLEX, text(COMPLEX, lambda z: f"({z.real!r}+{z.imag!r}j)", ",")),
    "matlab": (COMPLEX, text(COMPLEX, lambda z: f"{z.real!r}{z.imag:+.17g}i", ",")),
    "julia": (COMPLEX, text(COMPLEX, julia, "\t")),
    "julia, spaces": (COMPLEX, text(COMPLEX, julia, " ")),
    "pairs": (COMPLEX, text(COMPLEX, lambda z: f"({z.real!r},{z.imag!r})", " ")),
    "spreadsheet": (COMPLEX, text(COMPLEX, lambda z: comma(z).strip("()").replace("j", "i"), ";")),
}


@pytest.mark.parametrize(("matrix", "content"), SPELLINGS.values(), ids=SPELLINGS)
def test_spellings(matrix, content, tmp_path):
    (tmp_path / "m").write_bytes(content.encode())
    np.testing.assert_array_equal(tc.read_choi(tmp_path / "m", SYMMETRY), matrix)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, tmp_path):
    (tmp_path / "m").write_bytes(SPELLINGS["title"][1].encode(encoding))
    np.testing.assert_array_equal(tc.read_choi(tmp_path / "m", SYMMETRY), REAL)


WRITERS = {
    "npy": lambda f: np.save(f, COMPLEX),
    "npz": lambda f: np.savez(f, d=2, choi=COMPLEX),
    "sparse npz": lambda f: save_npz(f, csc_array(COMPLEX)),
    "mat": lambda f: savemat(f, {"note": "hi", "S": COMPLEX, "F": 0.5, "opts": {"a": 1}}),
    "sparse mat": lambda f: savemat(f, {"S": csc_array(COMPLEX), "d": 2}, do_compression=True),
    "mat 4": lambda f: savemat(f, {"S": COMPLEX}, format="4"),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_binary_formats_and_their_truncations(write, tmp_path):
    with (path := tmp_path / "m.dat").open("wb") as stream:
        write(stream)
    np.testing.assert_array_equal(tc.read_choi(path, SYMMETRY), COMPLEX)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(tc.TncombError, match="damaged"):
        tc.read_choi(path, SYMMETRY)


def test_two_candidates_need_a_choice(tmp_path):
    savemat(path := tmp_path / "m.mat", {"S": REAL, "Omega": 2 * REAL})
    with pytest.raises(tc.TncombError, match=r"ambiguous.*S, Omega"):
        tc.read_choi(path, SYMMETRY)
    assert_close(tc.read_choi(path, SYMMETRY, variable="Omega"), 2 * REAL)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "0×0"),
        (CSV.replace(repr(REAL[3, 2].item()), "oops"), "line 4, column 3: 'oops'"),
        (CSV.replace(repr(REAL[3, 2].item()), ""), "empty cell"),
        (CSV.replace(repr(REAL[3, 2].item()), "NaN"), "NaN"),
        (CSV[: CSV.rindex(",")], "line 16 has 15 values"),
        (text(REAL.round(3), comma, ","), "16×32|both separator"),
        ("1.0e-03 *\n" + CSV, "scale factor"),
        (CSV.replace(repr(REAL[3, 2].item()), "(0.5)"), "line 4, column 3"),
        (CSV.replace(repr(REAL[3, 0].item()), "#DIV/0!"), "line 4, column 1"),
        ("MATLAB 7.3 MAT-file", "-v7"),
    ],
    ids=range(10),
)
def test_unclear_files_name_the_cause(content, cause, tmp_path):
    (tmp_path / "m").write_text(content)
    with pytest.raises(tc.TncombError, match=cause):
        tc.read_choi(tmp_path / "m", SYMMETRY)


def test_wire_order_with_unequal_wires(tmp_path, rng):
    symmetry = tc.make_task("cloning", 2, 1).symmetry
    p, i, o, f = (rng.normal(size=(size, size)) for size in (4, 2, 2, 4))
    np.save(tmp_path / "m.npy", np.kron(np.kron(i, o), np.kron(p, f)))
    read = tc.read_choi(tmp_path / "m.npy", symmetry, wire_order="i1,O1 P F")
    assert_close(read, np.kron(np.kron(p, i), np.kron(o, f)))
    with pytest.raises(tc.TncombError, match="name each"):
        tc.read_choi(tmp_path / "m.npy", symmetry, wire_order="P F")
