import pytest

from tncomb import TncombError
from tncomb.io.array_file import read_array


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0,3\n",
        "rewards\r\n\r\n1,5;\N{MINUS SIGN}2\r\n0;3",
        '"1.5"\t"-2"\n"0"\t"3"',
        "[[1.5, -2], [0, 3]]",
    ],
)
def test_a_table_as_people_write_it(text, tmp_path):
    (path := tmp_path / "table").write_text(text, encoding="utf-8")
    assert read_array(path).tolist() == [[1.5, -2], [0, 3]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "no numbers"), ("1,,2\n3,,4", "line 1, column 2"), ("1 2\n3 x", "line 2, column 2")],
)
def test_a_bad_cell_is_named(text, cause, tmp_path):
    (path := tmp_path / "table").write_text(text, encoding="utf-8")
    with pytest.raises(TncombError, match=cause):
        read_array(path)
