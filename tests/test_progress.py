import re
import time

import mne
import pytest

from mne_connect_music import _progress
from mne_connect_music._parallel import map_tasks
from mne_connect_music._progress import progress


def nap(shared, task):
    time.sleep(0.03)  # a bar is redrawn every 16 ms at most
    if task == "fail":
        raise ValueError(task)


def run(tasks, n_jobs=1, function=nap):
    list(map_tasks(function, None, tasks, n_jobs=n_jobs, message="Stage"))


@pytest.fixture
def bars(monkeypatch, capsys):
    """Give a function that lists each drawn bar's title and percentages."""
    monkeypatch.setenv("MNE_TQDM", "tqdm")
    monkeypatch.setattr(_progress, "_DELAY", 1e-3)

    def read():
        *lines, unfinished = capsys.readouterr().err.split("\n")
        assert not unfinished
        return [
            (
                *set(re.findall(r"\| (\w+) \[", line)),
                sorted(set(map(int, re.findall(r"(\d+)%", line)))),
            )
            for line in lines
        ]

    with mne.use_log_level("info"):
        yield read


def test_stages_share_one_bar(bars):
    with progress("Job", [1, 2, 1]):
        run([0])
        with progress("Part", [1]):
            run([0, 1])
    run([0, 1])
    assert bars() == [("Job", [25, 50, 75, 100]), ("Stage", [50, 100])]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tasks_draw_no_bars_of_their_own(bars, n_jobs):
    run([0, 1], n_jobs, lambda *_: run([0, 1]))
    assert [(title, shown[-1]) for title, shown in bars()] == [("Stage", 100)]


def test_a_failed_job_ends_its_line_where_it_stopped(bars):
    with pytest.raises(ValueError, match="fail") as error, progress("Job", [1, 1]):
        run([0, "fail"])
    assert error.traceback  # which keeps the frames alive, as a notebook does
    assert bars() == [("Job", [25])]


def test_short_and_quiet_calls_draw_nothing(bars, monkeypatch):
    with mne.use_log_level("warning"):
        run([0, 1])
    monkeypatch.setattr(_progress, "_DELAY", 1e3)
    with progress("Job", [1]):
        run([0, 1])
    assert bars() == []
