"""Time ``find_networks`` with all its defaults, and the demo.

Each job runs in a new process, on inputs that are made once, so that another checkout of
the package can be measured beside this one.
"""

import os
import subprocess
import sys
from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

import mne_connect_music as mcm
from common import FOLDER, print_table, seconds, thin

from helpers import CENTER, make_info, point_forward, sphere_forward

# Run on any version of the package. Tracing memory slows a job, so that is a second run.
JOB = """
import sys, time, tracemalloc
import mne
from mne_connect_music import find_networks
folder, n_jobs, n_resamples, large = sys.argv[1], *map(int, sys.argv[2:])
mne.set_log_level("error")
epochs = mne.read_epochs(folder + "/job-epo.fif")
forward = mne.read_forward_solution(folder + "/job-fwd.fif")
options = {"n_resamples": n_resamples, "n_bootstraps": n_resamples // 5, "n_jobs": n_jobs}
if large:
    options["n_sources"] = 4
start = time.perf_counter()
net = find_networks(epochs, forward, rng=0, **options)
seconds = time.perf_counter() - start
if large:
    tracemalloc.start()
    find_networks(epochs, forward, rng=0, **options)
print(seconds, tracemalloc.get_traced_memory()[1], len(net.pairs))
"""
DEMO = "from mne_connect_music.cli.main import main; main(['demo', '--out', 'demo'])"


def real_eeg():
    """Five minutes of PhysioNet's subject 1, with four planted pairs."""
    folder = os.environ.get("MNE_CONNECT_MUSIC_TEST_DATA")
    paths = mne.datasets.eegbci.load_data(
        1, [4, 8, 12], path=folder and Path(folder, "data"), update_path=False
    )
    raw = mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])
    mne.datasets.eegbci.standardize(raw)
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)[:150]
    forward = mcm.make_template_forward(epochs.set_montage("fsaverage_1005").info)
    return mcm.simulation.plant_links(epochs, forward, 8, rng=0).epochs, forward


def two_pairs():
    info = make_info()
    forward = thin(sphere_forward(info, 9.8), 2108)
    return mcm.simulation.simulate_networks(info, forward, 4, rng=0).epochs, forward


def meg(n_epochs=600, n_voxels=8196):
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.Info(dict(info, sfreq=100.0, lowpass=50.0))
    info["dev_head_t"] = mne.Transform(
        "meg", "head", mne.transforms.translation(0, 0, 0.04)
    )
    rng = np.random.default_rng(0)
    pos = rng.uniform(-0.075, 0.075, (3 * n_voxels, 3))
    pos = CENTER + pos[np.linalg.norm(pos, axis=1) < 0.075][:n_voxels]
    forward = point_forward(info, pos)
    truth = mcm.simulation.simulate_networks(info, forward, 4, n_epochs=n_epochs, rng=0)
    for epoch in truth.epochs.get_data(copy=False):  # sensor noise gives the full rank
        epoch += 0.05 * epoch.std(axis=1, keepdims=True) * rng.standard_normal(epoch.shape)
    return truth.epochs, forward


def rap_music_seconds():
    """Time the unit: the best of five calls, for 4 dipoles among 2108 voxels."""
    epochs, forward = two_pairs()
    evoked = epochs.set_eeg_reference(projection=True).average()
    cov = mne.make_ad_hoc_cov(evoked.info)
    return seconds(lambda: mne.beamformer.rap_music(evoked, forward, cov, n_dipoles=4), 5)


class Runner:
    """Runs jobs in a temporary folder, once for each checkout."""

    def __init__(self, folder, checkouts):
        self.folder, self.checkouts = Path(folder), checkouts

    def python(self, checkout, *arguments):
        """Run code with a checkout and its own cache, and return what it prints."""
        cache = self.folder / f"cache{self.checkouts.index(checkout)}"
        return subprocess.run(
            [sys.executable, "-c", *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(checkout), "XDG_CACHE_HOME": str(cache)},
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        ).stdout

    def load(self, epochs, forward):
        """Set the inputs of the next jobs."""
        epochs.save(self.folder / "job-epo.fif", overwrite=True)
        mne.write_forward_solution(self.folder / "job-fwd.fif", forward, overwrite=True)

    def job(self, checkout, n_jobs, n_resamples=500, large=False):
        """Return the seconds, the peak in bytes, and the number of links."""
        printed = self.python(checkout, JOB, self.folder, n_jobs, n_resamples, int(large))
        return map(float, printed.split()[-3:])

    def eeg_rows(self, name, inputs, unit):
        """Time a job with two threads and with one, as the best of three processes."""

        def best(checkout, n_jobs):
            return min(tuple(self.job(checkout, n_jobs)) for _ in range(3))

        def cell(time, _, count):
            return f"{time:.2f} s, {time / unit:.1f} calls ({count:.0f} links)"

        self.load(*inputs)
        name += f", {inputs[1]['nsource']} voxels"
        for n_jobs in (2, 1):
            cells = (cell(*best(checkout, n_jobs)) for checkout in self.checkouts)
            yield f"{name}, n_jobs={n_jobs}", *cells

    def meg_row(self, checkouts, n_epochs, n_voxels, n_resamples):
        """Measure the time, and the memory beyond the inputs."""
        self.load(*meg(n_epochs, n_voxels))
        results = (self.job(checkout, 2, n_resamples, True) for checkout in checkouts)
        return (
            f"306 MEG channels, {n_epochs} epochs, {n_voxels} voxels, {n_resamples} "
            "resamples, 2 jobs",
            *(f"{time:.1f} s, {peak / 1e9:.2f} GB" for time, peak, _ in results),
        )

    def demo_rows(self):
        """Time the command from its start to the written report."""
        for name in ("The first `demo`, which builds the template", "A later `demo`"):
            times = (seconds(lambda c=c: self.python(c, DEMO), 1) for c in self.checkouts)
            yield name, *(f"{time:.1f} s" for time in times)

    def rows(self, names, unit):
        """Yield the rows with these names; ``unit`` is a call of ``rap_music``."""
        if "real" in names:
            yield from self.eeg_rows("Real EEG, four planted pairs", real_eeg(), unit)
        if "pairs" in names:
            yield from self.eeg_rows("Two simulated pairs", two_pairs(), unit)
        if "meg" in names:
            yield self.meg_row(self.checkouts, 600, 8196, 500)
        if "demo" in names:
            yield from self.demo_rows()
        if "scaling" in names:
            for sizes in ((600, 8196), (6000, 8196), (600, 81960)):
                yield self.meg_row(self.checkouts[:1], *sizes, 50)


def main():
    names = ["real", "pairs", "meg", "demo", "scaling"]
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=names, default=names)
    parser.add_argument("--beside", type=Path, help="the folder of another checkout")
    args = parser.parse_args()
    checkouts = [FOLDER.resolve().parent]
    if args.beside:
        if not (args.beside / "mne_connect_music").is_dir():
            parser.error(f"{args.beside} has no folder mne_connect_music.")
        checkouts.append(args.beside.resolve())
    unit = rap_music_seconds()
    print(f"A call of `rap_music` takes {unit:.2f} s.")
    header = ("Job", "This checkout", "The other")[: 1 + len(checkouts)]
    with TemporaryDirectory() as folder:
        print_table(header, Runner(folder, checkouts).rows(args.rows, unit))


if __name__ == "__main__":
    main()
