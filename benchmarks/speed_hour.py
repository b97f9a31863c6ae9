"""Time ``mne-connect-music networks`` and ``bids`` on an hour of EEG, from file to report.

The EDF has 64 channels at 1 kHz: two coupled pairs on 1/f activity, read by an amplifier
that takes 4 ms for all channels. Each command runs in a process of its own.
"""

import os
import subprocess
import sys
from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import edfio
import mne
import numpy as np
from scipy import fft
from speed_networks import rap_music_seconds

import mne_connect_music as mcm
from common import print_table

SFREQ, SPAN = 1000, 0.004
ENDS = np.array([[-45, 0, 85], [35, -45, 80], [40, 45, 70], [-35, -50, 55]]) / 1e3
# The peak of this process alone: ru_maxrss would start from its parent's.
COMMAND = """
import sys
from mne_connect_music.cli.main import main
status = main(sys.argv[1:])
print(*(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
sys.exit(status)
"""


def write_recording(path, minutes):
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, SFREQ, "eeg").set_montage("fsaverage_1005")
    forward, rng = mcm.make_template_forward(info, spacing="ico3"), np.random.default_rng(0)
    gain = forward["sol"]["data"] / forward["sol"]["data"].std(axis=0)
    voxels = np.linalg.norm(forward["source_rr"] - ENDS[:, None], axis=-1).argmin(axis=1)
    mixing = np.hstack(
        [gain[:, rng.choice(gain.shape[1], 100)] / 10, gain[:, 3 * voxels + 2]]
    )
    freqs = fft.rfftfreq(60 * SFREQ, 1 / SFREQ)
    freqs = freqs[freqs <= 100]  # above, the amplifier's noise is all there is
    late = np.exp(2j * np.pi * np.linspace(0, SPAN, 64)[:, None] * freqs)
    data = np.empty((64, minutes, 60 * SFREQ), np.int16)
    for minute in range(minutes):
        sources = rng.standard_normal((104, len(freqs), 2)).view(complex)[..., 0]
        sources[101::2] = 0.6 * sources[101::2] - 0.8j * sources[100::2]
        sources[:100] /= np.maximum(freqs, 1) ** 0.5
        sources[100:] *= 0.25 * (np.abs(freqs - 10.5) < 1.5)
        signal = fft.irfft(mixing @ sources * late, 60 * SFREQ)
        data[:, minute] = 200 * signal / signal.std() + rng.integers(-30, 31, signal.shape)
    limits = {"physical_dimension": "uV", "physical_range": (-3276.8, 3276.7)}
    signals = [
        edfio.EdfSignal(row.ravel() / 10, SFREQ, label=name, **limits)
        for name, row in zip(names, data, strict=True)
    ]
    edfio.Edf(signals).write(path)


def measure(out, *arguments):
    """Return the seconds, the processor's seconds, the peak in GB, and the result."""
    start, before = perf_counter(), os.times()
    command = [sys.executable, "-c", COMMAND, *map(str, arguments), "--overwrite"]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    seconds, used = perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
    peak = int(done.stdout.split()[-1]) * 1024 / 1e9
    (path,) = [*out.glob("networks.h5"), *out.glob("sub-*/*/*_result.h5")]
    return seconds, used, peak, mcm.read_result(path)


def rows(folder, lengths, commands):
    call = rap_music_seconds()
    for minutes in lengths:
        root = folder / f"study{minutes}"
        path = root / "sub-01/eeg/sub-01_task-rest_eeg.edf"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            (root / "dataset_description.json").write_text('{"Name": "An hour"}')
            write_recording(path, minutes)
        for name in commands:
            out = folder / f"{name}{minutes}"
            given = (path if name == "networks" else root, "--out", out)
            seconds, used, peak, net = measure(out, name, *given)
            yield (
                f"`{name}`, {minutes} minutes",
                f"{seconds:.1f} s, {seconds / call:.0f} calls",
                f"{used:.1f} s",
                f"{peak:.2f} GB",
                f"{len(net.pairs)} of 2",
                f"{1e3 * np.ptp(net.quality.delays.delays):.1f} of {1e3 * SPAN:g} ms",
            )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", nargs="+", type=int, default=[6, 60])
    parser.add_argument("--commands", nargs="+", default=["networks", "bids"])
    parser.add_argument("--folder", type=Path, help="keep the recordings here")
    args = parser.parse_args()
    with TemporaryDirectory() as name:
        header = ["Job", "Time", "Processor", "Peak memory", "Links", "Delays"]
        print_table(header, rows(args.folder or Path(name), args.minutes, args.commands))
