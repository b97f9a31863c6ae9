"""Set the quick search of ``find_networks`` beside one that scores every voxel.

Both fit 12 sources to bootstrap samples of real EEG, to which four coupled pairs of
another head's patches were added. It needs ``MNE_CONNECT_MUSIC_TEST_DATA``.
"""

import os
from pathlib import Path
from time import process_time

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_connect_music as mcm
from common import print_table
from mne_connect_music.core.localize.networks import EFFORT
from mne_connect_music.core.localize.scanner import Scanner
from mne_connect_music.core.localize.scmusic import Effort, sc_music
from mne_connect_music.core.localize.subspace import find_planes, roots
from mne_connect_music.core.localize.voxels import orthonormalize
from mne_connect_music.core.stats.resampling import Bootstrap

import planting

PAIRS = [(0, 1), (2, 3), (4, 5), (6, 7)]
DELAYS = np.arange(64) / 64 / 160  # one sample, over the channels
N_PLANTINGS, N_SAMPLES = 3, 10


def make_problems(folder):
    """Yield the subspaces of each planted recording's samples, and its true places."""
    for subject in planting.SUBJECTS:
        data = planting.delay(
            planting.read_epochs(folder, subject).get_data()[:150], -DELAYS
        )
        for seed in range(N_PLANTINGS):
            rng = np.random.default_rng([subject, seed])
            added, mni = planting.make_sources(folder, data, 0 * DELAYS, PAIRS, 1.0, rng)
            z = np.fft.rfft((data + added) * np.hanning(320)).transpose(2, 0, 1)[:, :, None]
            samples = Bootstrap(z - z.mean(axis=-1, keepdims=True), np.arange(150))
            real, imag = samples.spectra(range(16, 27), samples.draw(range(N_SAMPLES)))
            root, whitener = roots(real, 0.05)
            yield find_planes(whitener @ imag @ whitener, 12, root).basis, mni


def measure(scanner, effort, subspaces, truth, pos):
    start = process_time()
    fit = sc_music(scanner, subspaces, 12, effort)
    each = (process_time() - start) / len(subspaces)
    fields = fit.topographies
    rest = fields - fields @ subspaces.mT @ subspaces
    misfit = np.linalg.slogdet(rest @ rest.mT)[1] - np.linalg.slogdet(fields @ fields.mT)[1]
    errors = np.concatenate(
        [
            cdist(true, pos[voxels]).min(axis=1)
            for true, voxels in zip(truth, fit.voxels, strict=True)
        ]
    )
    return (
        f"{1e3 * each:.0f} ms",
        f"{misfit.mean():.2f}",
        f"{1e3 * np.median(errors):.1f} mm",
        f"{np.mean(errors <= planting.FOUND):.1%}",
    )


def main(folder):
    forward = mcm.make_template_forward(planting.read_epochs(folder, 1).info)
    gain = forward["sol"]["data"].astype(float)
    bases = orthonormalize((gain - gain.mean(axis=0)).reshape(64, -1, 3).T.copy())
    pos = forward["source_rr"]
    subspaces, mni = zip(*make_problems(folder), strict=True)
    truth = [mne.transforms.apply_trans(forward["mri_head_t"], places) for places in mni]
    problems = np.concatenate(subspaces), [t for t in truth for _ in range(N_SAMPLES)], pos
    searches = {
        "Quick": (Scanner(bases, pos), EFFORT),
        "Every voxel, until no source moves": (Scanner(bases), Effort(1e-3, 12, 10)),
    }
    header = ("Search", "A fit", "Log misfit", "Median error", "Sources within 3 cm")
    print_table(header, ((name, *measure(*s, *problems)) for name, s in searches.items()))


if __name__ == "__main__":
    if name := os.environ.get("MNE_CONNECT_MUSIC_TEST_DATA"):
        main(Path(name))
    else:
        print("Skipped, as MNE_CONNECT_MUSIC_TEST_DATA is not set.")
