import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_connect_music.io.target_table import read_target

CLEAN = "trial,Zeit ä\n1,0.5\n2,n/a\n3,-1200.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = [0.5, np.nan, -1200.25]


@pytest.fixture
def read(tmp_path):
    def read(content, lengths=(3,), decimal=None):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_target(path, "Zeit ä", lengths, decimal)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("Zeit ä", " ZEIT a\u0308 ").replace("n/a", ""),
        CLEAN.replace("-1200.25", '"\u22121,200.25"'),
        CLEAN.replace("\n", "\n\n,\n"),
        "Session 1, Monday\n\n" + CLEAN,
        "Zeit ä\n" + CLEAN,
        "sep=;\n" + GERMAN,
        GERMAN.replace("1200", "1.200"),
        "Zeit ä\n0.5\n\n-1200.25\n\n",
    ],
)
def test_as_spreadsheets_save_it(read, content):
    assert_array_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("Zeit", "Time"), "columns are: trial, Time ä"),
        (CLEAN.replace("trial", "Zeit ä"), "2 columns named"),
        (CLEAN + "mean,3\n", "4 rows"),
        (CLEAN.replace("0.5", "0.5 s"), "Line 2 .* '0.5 s'"),
        (CLEAN.replace("0.5", "5e999"), "Line 2 .* too large"),
        (CLEAN.replace(".", ","), "more cells than the header"),
        (GERMAN.replace("0,5", "0.5"), "Line 4 .* decimal mark"),
        ("n;Zeit ä\n1;1,200\n2;950\n3;1,100\n", "decimals or thousands"),
        (b"PK\x03\x04", "Save the table as CSV"),
        ("", "no column"),
    ],
)
def test_unclear_tables(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_decimal_option(read):
    table = "n;Zeit ä\n1;1,200\n2;950\n3;1,100\n"
    assert_array_equal(read(table, decimal=","), [1.2, 950, 1.1])
    assert_array_equal(read(table, decimal="."), [1200, 950, 1100])
    assert_array_equal(read("Zeit ä\n0,5\nn/a\n-1200,25\n", decimal=","), EXPECTED)
