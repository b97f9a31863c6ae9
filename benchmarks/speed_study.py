"""Time the `bids` command on 18 people's real EEG, and on ten times as many.

The people are those of the mental arithmetic set: 19 channels at 500 Hz, 3 minutes each.
The larger study holds each ten times, with other cuts. MNE_CONNECT_MUSIC_TEST_DATA must
name the test data.
"""

import os
import subprocess
import sys
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, sleep

import psutil

from common import print_table

from studies import write_eegmat  # isort: skip

COMMAND = "import sys; from mne_connect_music.cli.main import main; sys.exit(main())"
QUESTION = "--group-by skill --confounds age sex".split()
OTHER_QUESTION = "--covariate speed --confounds age sex".split()


def run(*arguments):
    """Return the seconds, and the most memory that the command and its workers held."""
    start, peak = perf_counter(), 0
    command = [sys.executable, "-c", COMMAND, "bids", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        sleep(0.2)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return perf_counter() - start, peak


def rows(copies, flags):
    data, first = Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"], "data"), {}
    for number in copies:
        with TemporaryDirectory() as folder:
            root = write_eegmat(Path(folder, "study"), data, number)
            common = [root, "--out", Path(folder, "out"), *flags]
            for job, question in (
                ("From the files", QUESTION),
                ("Another question", OTHER_QUESTION),
            ):
                time, peak = run(*common, *question)
                unit = first.setdefault(job, (time, peak))
                yield (
                    job,
                    18 * number,
                    f"{time:.0f} s ({time / unit[0]:.1f} times)",
                    f"{peak / 1e9:.2f} GB ({peak / unit[1]:.1f} times)",
                )


def main():
    parser = ArgumentParser(description=__doc__, epilog="Other flags go to the command.")
    parser.add_argument("--copies", nargs="+", type=int, default=[1, 10])
    args, flags = parser.parse_known_args()
    print_table(("Job", "Subjects", "Time", "Memory"), rows(args.copies, flags))


if __name__ == "__main__":
    main()
