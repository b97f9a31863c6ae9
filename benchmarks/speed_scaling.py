"""Measure how ``find_networks`` grows with epochs and voxels, on 306 MEG channels."""

import tracemalloc

import mne
import numpy as np

import mne_connect_music as mcm
from common import print_table, seconds

from helpers import CENTER, point_forward


def make_head(n_voxels):
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.Info(dict(info, sfreq=100.0, lowpass=50.0))
    info["dev_head_t"] = mne.Transform(
        "meg", "head", mne.transforms.translation(0, 0, 0.04)
    )
    pos = np.random.default_rng(0).uniform(-0.075, 0.075, (3 * n_voxels, 3))
    return info, point_forward(
        info, CENTER + pos[np.linalg.norm(pos, axis=1) < 0.075][:n_voxels]
    )


def measure(n_epochs, n_voxels, n_resamples):
    info, forward = make_head(n_voxels)
    epochs = mcm.simulation.simulate_networks(
        info, forward, 4, n_epochs=n_epochs, rng=0
    ).epochs
    rng = np.random.default_rng(0)
    for epoch in epochs.get_data(copy=False):  # sensor noise gives the full rank
        epoch += 0.05 * epoch.std(axis=1, keepdims=True) * rng.standard_normal(epoch.shape)
    options = {
        "n_resamples": n_resamples,
        "n_bootstraps": n_resamples // 5,
        "n_jobs": 2,
        "rng": 0,
    }
    tracemalloc.start()
    time = seconds(lambda: epochs.find_networks(forward, n_sources=4, **options), 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return n_epochs, n_voxels, n_resamples, f"{time:.1f} s", f"{peak / 1e9:.2f} GB"


def main():
    cases = ((600, 8196, 500), (600, 8196, 50), (6000, 8196, 50), (600, 81960, 50))
    header = (
        "Epochs",
        "Free voxels",
        "Resamples",
        "Time, 2 jobs",
        "Peak beyond the inputs",
    )
    print_table(header, (measure(*case) for case in cases))


if __name__ == "__main__":
    main()
