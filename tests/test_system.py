"""Other computers: rights, a home that cannot be written, and code pages."""

import io
import os
import sys
import tempfile
import warnings

import pytest

import mne_connect_music as mcm
from mne_connect_music._result import Result
from mne_connect_music._system import cache_folder, printable, tolerate_code_pages
from mne_connect_music.cli.common import finish, say
from mne_connect_music.cli.main import main
from mne_connect_music.io.atomic import atomic_path
from mne_connect_music.quality.inspection import Quality
from mne_connect_music.study.study_run import StudyRun


def test_files_are_written_in_a_folder_with_ordinary_rights(tmp_path):
    """On Windows, a file keeps the rights of the folder that it was made in."""
    (tmp_path / "plain").mkdir()
    with atomic_path(tmp_path / "a.txt", overwrite=False) as path:
        path.touch()
        assert path.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert sorted(x.name for x in tmp_path.iterdir()) == ["a.txt", "plain"]


def test_a_home_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("XDG_CACHE_HOME")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "file/home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert cache_folder().parent == tmp_path and cache_folder().is_dir()
    with pytest.raises(OSError, match="cannot be written to .* another subjects_dir"):
        mcm.make_template_subject(tmp_path / "file/subjects")


@pytest.mark.parametrize(
    "page, shown",
    [("cp932", "9 uV <= ΔRT a 左"), ("cp1252", r"9 µV <= \u0394RT ä \u5de6")],
)
def test_characters_that_a_code_page_lacks(monkeypatch, page, shown):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(content := io.BytesIO(), page))
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    assert printable(text := "9 µV ≤ ΔRT ä 左") == shown
    tolerate_code_pages()
    say(text)
    assert content.getvalue().decode(page).strip() == shown


@pytest.mark.parametrize("page", ["cp932", "cp1252", "ascii"])
def test_a_script_can_print_what_a_result_says(monkeypatch, page):
    class Stub(Result):
        def _describe(self):
            return text

        _methods = _describe

    text = "Dähne's ΔRT 左"
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(content := io.BytesIO(), page))
    run = StudyRun(out=text)
    print(
        Stub(), Stub().methods, f"{Stub().methods}", Quality(notes=[text]), run, flush=True
    )
    assert content.getvalue().count(b"hne's") == 5
    assert text in Stub().methods  # for a file


def test_a_reader_that_has_gone_away(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        say("a result")
        assert os.path.samestat(os.fstat(writer), os.stat(os.devnull))


def test_a_command_writes_first_and_says_nothing_twice(tmp_path, monkeypatch, capsys):
    class Stub(Result):
        def _describe(self):
            return "A finding.\nThe cap was\nloose."

    def run(args):
        for text in ("The cap was loose.", "The lid was open."):
            warnings.warn(text, RuntimeWarning, stacklevel=1)
        notes = ["The cap was loose.", "Template. Positions can be off by centimetres."]
        finish(args, Stub(), tmp_path / "x", title="", preface=notes)
        return 0

    monkeypatch.setattr("mne_connect_music.cli.demo.run", run)
    monkeypatch.setattr(Stub, "save", lambda *_, **__: print("Saving."))
    with warnings.catch_warnings(action="always", category=RuntimeWarning):
        assert main(["demo", "--out", str(tmp_path)]) == 0
    printed, errors = capsys.readouterr()
    assert printed.startswith(
        "Saving.\nA finding.\nThe cap was\nloose.\n\nTemplate.\nWrote"
    )
    assert errors == "warning: The lid was open.\n"
    report = (tmp_path / "x.html").read_text("utf-8")
    assert "The lid was open." in report and "off by centimetres" in report
