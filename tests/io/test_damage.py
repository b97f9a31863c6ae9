"""Damaged input gives a clear error, or the same result."""

import codecs
import hashlib
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mne_connect_music as mcm
from mne_connect_music import _stored
from mne_connect_music.io.target_table import read_target

KEPT = Path(__file__).parent / "format_1"
REFUSAL = "truncated or damaged|not a mne-connect-music result"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@pytest.fixture(scope="module")
def whole(folder):
    mcm.read_result(KEPT / "GroupNetworks.h5").save(folder / "whole.h5")
    return (folder / "whole.h5").read_bytes()


@st.composite
def damaged(draw, content):
    """Flip a bit, or cut, zero, drop or add some bytes."""
    place = draw(st.randoms(use_true_random=False).map(lambda r: r.random()))
    at, size = min(int(place * len(content)), len(content) - 1), draw(st.integers(1, 600))
    flipped = bytes([content[at] ^ 1 << draw(st.integers(0, 7))])
    rest = [
        flipped + content[at + 1 :],
        b"",
        bytes(size) + content[at + size :],
        content[at + size :],
        draw(st.binary(min_size=1)) + content[at:],
    ]
    return content[:at] + draw(st.sampled_from(rest))


@settings(max_examples=150)
@given(data=st.data())
def test_any_change_to_a_result_file_is_refused(whole, folder, data):
    content = data.draw(damaged(whole).filter(whole.__ne__))
    (folder / "a.h5").write_bytes(content)
    with pytest.raises(ValueError, match=REFUSAL):
        mcm.read_result(folder / "a.h5")


def test_a_flipped_bit_is_found_all_over_the_file(whole, folder):
    rng = np.random.default_rng(0)
    for at in [0, 30, 511, len(whole) - 1, *rng.integers(len(whole), size=300)]:
        content = bytearray(whole)
        content[at] ^= 1 << rng.integers(8)
        (folder / "a.h5").write_bytes(content)
        with pytest.raises(ValueError, match=REFUSAL):
            mcm.read_result(folder / "a.h5")


def test_the_checksum_is_as_documented(whole, folder):
    digest = hashlib.sha256(whole[512:]).hexdigest()
    assert whole[:512].rstrip(b"\0").decode().splitlines()[1] == f"sha256 {digest}"
    (folder / "a.h5").write_bytes(whole)
    with h5py.File(folder / "a.h5", "a") as file:
        file.attrs["format_version"] = 1  # no way round the checksum
    with pytest.raises(ValueError, match="checksum"):
        mcm.read_result(folder / "a.h5")
    with h5py.File(folder / "a.h5", "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="version 99, newer"):
        mcm.read_result(folder / "a.h5")


@given(share=st.floats(0, 0.999))
def test_a_truncated_file_of_format_1_is_refused(folder, share):
    content = (KEPT / "Scree.h5").read_bytes()
    (folder / "a.h5").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=REFUSAL):
        mcm.read_result(folder / "a.h5")


def test_only_listed_records_are_saved_and_rebuilt(tmp_path, monkeypatch):
    @dataclass(frozen=True)
    class Note:
        value: complex

    result = mcm.read_result(KEPT / "Scree.h5")
    result.parameters["note"] = Note(1j)
    with pytest.raises(TypeError, match="Note cannot be stored"):
        result.save(tmp_path / "a.h5")
    monkeypatch.setitem(_stored.STORED, "Note", Note)
    result.save(tmp_path / "a.h5")
    assert mcm.read_result(tmp_path / "a.h5").parameters["note"] == Note(1j)
    monkeypatch.setitem(_stored.STORED, "Note", dataclass(type("Note", (), {})))
    with pytest.raises(ValueError, match="Note with the field 'value'.*Upgrade"):
        mcm.read_result(tmp_path / "a.h5")
    del _stored.STORED["Note"]
    with pytest.raises(ValueError, match="type 'Note'.*Upgrade"):
        mcm.read_result(tmp_path / "a.h5")


values = st.lists(st.floats(allow_infinity=False), min_size=3, max_size=8).filter(
    lambda column: not np.isnan(column).all()
)


@st.composite
def tables(draw):
    """A column of numbers, and its bytes as some program would save it."""
    column = draw(values)
    delimiter, mark = draw(st.sampled_from([",.", "\t.", "\t,", ";,", ";.", "|."]))
    quote, missing = draw(st.sampled_from(["", '"'])), draw(st.sampled_from(["", "n/a"]))
    cells = [missing if np.isnan(x) else repr(x).replace(".", mark) for x in column]
    rows = [("trial", "rt", "côté"), *((k, cell, "a b") for k, cell in enumerate(cells))]
    lines = [delimiter.join(f"{quote}{cell}{quote}" for cell in row) for row in rows]
    text = draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"])).join([*lines, ""])
    return column, text, draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def read(folder, content, n_rows):
    """Return the column, or None after an error that names the file and a remedy."""
    (folder / "table.csv").write_bytes(content)
    try:
        return read_target(folder / "table.csv", "rt", (n_rows,))
    except ValueError as error:
        assert type(error) is ValueError
        assert "table.csv" in str(error) and ". " in str(error)
        return None


@settings(max_examples=150)
@given(table=tables())
def test_a_table_reads_back_or_is_called_ambiguous(folder, table):
    column, text, encoding = table
    found = read(folder, codecs.encode(text, encoding), len(column))
    if found is None:  # 1,125 may be 1125
        assert all(np.isnan(x) or repr(x)[-4] == "." for x in column)
    else:
        assert_array_equal(found, column)


@settings(max_examples=300)
@given(table=tables(), data=st.data())
def test_damage_to_one_row_of_a_table_stays_in_it(folder, table, data):
    """A table has no checksum, so a changed digit is another value. Others must hold."""
    column, text, _ = table
    lines = text.encode().splitlines(keepends=True)
    filled = [k for k, line in enumerate(lines) if line.strip()]
    row = data.draw(st.integers(0, len(column) - 1))
    line = lines[filled[row + 1]]
    lines[filled[row + 1]] = data.draw(damaged(line.rstrip())) + line[len(line.rstrip()) :]
    if (found := read(folder, b"".join(lines), len(column))) is not None:
        assert not np.isinf(found).any()
        assert_array_equal(np.delete(found, row), np.delete(column, row))


@settings(max_examples=100)
@given(start=st.sampled_from([b"", b"rt\n", b"a,rt\n", b"\xff\xfe"]), rest=st.binary())
def test_any_bytes_give_a_column_or_a_clear_error(folder, start, rest):
    found = read(folder, start + rest, 2)
    assert found is None or found.shape == (2,)
