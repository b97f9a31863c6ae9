"""False alarms and power of SPoC's test for each kind of target, on real 64-channel EEG.

The recordings need the folder named by MNE_CONNECT_MUSIC_TEST_DATA. Each is inspected
once, and each stretch filtered once for all targets, so this calls apply_spoc's steps.
"""

import os
import sys
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy import signal
from sklearn.model_selection import KFold

from common import print_table, rate, repeat
from mne_connect_music.adapters.epochs.values import Target
from mne_connect_music.core.power.spoc import SPoCSettings, standardize
from mne_connect_music.core.power.spoc_group import partial_conjunction
from mne_connect_music.power.spoc_analysis import fit_and_test
from mne_connect_music.power.spoc_data import band_covariances, make_space, read_sample
from mne_connect_music.power.spoc_options import SPoCOptions

FOLDER = Path(os.environ.get("MNE_CONNECT_MUSIC_TEST_DATA", ""))
SUBJECTS, RUNS = (1, 2, 5, 79), (3, 4, 7, 8, 11, 12)
N_EPOCHS, PER_RUN, SFREQ = 120, 60, 64.0
N_NULL, N_PLANTED = 400, 60
# The source's amplitude on its best channel against the band's on the median one, and the
# change of its log power for one standard deviation of the target.
SNR, EFFECT = 0.5, 0.5
OPTIONS = SPoCOptions(
    8, 13, "lambda", 4, 5, 99, "auto", 0.0, None, 4, "auto", *[None] * 5, "auto", True
)
TRIAL = np.arange(N_EPOCHS)
TIME = TRIAL / N_EPOCHS
STRONG = "Random walk, three times the effect"
STITCHED = "Blocks of 10, each from another run"
TARGETS = {
    "Alternating": lambda noise: TRIAL % 2.0,
    "Random, two classes": lambda noise: 1.0 * (noise > 0),
    "Random, skewed": np.exp,
    "Blocks of 10": lambda noise: TRIAL // 10 % 2.0,
    STITCHED: lambda noise: TRIAL // 10 % 2.0,
    "Blocks of 20": lambda noise: TRIAL // 20 % 2.0,
    "Blocks of 30": lambda noise: TRIAL // 30 % 2.0,
    "AR(1) of 0.9": lambda noise: signal.lfilter([1], [1, -0.9], noise),
    "Random walk": np.cumsum,
    "Trend with noise": lambda noise: 3 * TIME + noise,
    "Learning curve": lambda noise: np.exp(1.5 * np.exp(-4 * TIME) + 0.4 * noise),
}


@cache
def read_subject(subject):
    """Return twelve minutes in epochs of 2 s, inspected, and their sensor space."""
    parts = []
    for run in RUNS:
        (path,) = FOLDER.rglob(f"S{subject:03}R{run:02}.edf")
        raw = mne.io.read_raw(path, preload=True).crop(0, 120, include_tmax=False)
        parts.append(raw.set_annotations(None).filter(1, None).resample(SFREQ))
    data = np.hstack([raw.get_data() for raw in parts])
    mne.datasets.eegbci.standardize(parts[0])
    info = parts[0].set_montage("fsaverage_1005").info
    epochs = mne.EpochsArray(data.reshape(64, -1, 128).swapaxes(0, 1), info)
    sample = read_sample(epochs, np.arange(len(epochs)), None, OPTIONS)
    return sample, make_space(sample, OPTIONS)[0]


def draw_stretch(seed, rng, stitched):
    """Return four consecutive minutes, or twelve pieces from the runs in random order."""
    sample, space = read_subject(SUBJECTS[seed % 4])
    rows = rng.integers(len(sample.data) - N_EPOCHS) + TRIAL
    if stitched:
        starts = rng.permutation(len(sample.data) // 10)[:12] * 10
        rows = (starts[:, None] + np.arange(10)).ravel()
    folds = list(KFold(5).split(TRIAL))
    changes = {"used": TRIAL, "order": TRIAL, "clock": TRIAL, "folds": folds}
    return sample._replace(data=sample.data[rows], **changes), space


def plant(sample, z, effect, rng):
    """Add an alpha source in a patch of another head, whose power follows the target."""
    patches = np.load(FOLDER / "reference" / "patches.npz")
    fields = patches["topographies"].reshape(-1, 64)
    columns = [list(patches["ch_names"]).index(name) for name in sample.names]
    freqs = np.fft.rfftfreq(128, 1 / SFREQ)
    shape = 1 / np.sqrt(1 + (freqs - 10.5) ** 4)
    source = np.fft.irfft(np.fft.rfft(rng.standard_normal((N_EPOCHS, 128))) * shape)
    eeg = np.fft.rfft(sample.data - sample.data.mean(axis=1, keepdims=True))
    usual = np.median(np.fft.irfft(eeg * ((freqs >= 8) & (freqs <= 13))).std(axis=-1))
    source *= SNR * usual / source.std() * np.exp(effect * standardize(z) / 2)[:, None]
    field = fields[rng.integers(len(fields)), columns]
    return sample._replace(data=sample.data + field[:, None] * source[:, None])


def least_p(sample, band, z, seed, null="auto"):
    sample = sample._replace(target=Target(z, "target", None))
    options = OPTIONS._replace(null=null, seed=seed)
    return fit_and_test(sample, band, options, SPoCSettings(4), 1)[-1].p_values.min()


def false_alarms(seed):
    rng, prepared = np.random.default_rng([0, seed]), []
    for stitched in (False, True):
        sample, space = draw_stretch(seed, rng, stitched)
        prepared.append((sample, band_covariances(sample, space, OPTIONS)))
    return [
        least_p(*prepared[name == STITCHED], make(rng.standard_normal(120)), seed)
        for name, make in TARGETS.items()
    ]


def power(seed):
    rng, found = np.random.default_rng([1, seed]), []
    for name, make in (TARGETS | {STRONG: np.cumsum}).items():
        sample, space = draw_stretch(seed, rng, name == STITCHED)
        z = make(rng.standard_normal(N_EPOCHS))
        planted = plant(sample, z, EFFECT * (3 if name == STRONG else 1), rng)
        band = band_covariances(planted, space, OPTIONS)
        found.append(
            [least_p(sample, band, z, seed, n) <= 0.05 for n in ("auto", "prewhiten")]
        )
    return found


def main(n_null=N_NULL, n_planted=N_PLANTED):
    if not (FOLDER / "reference").is_dir():
        print("Skipped: MNE_CONNECT_MUSIC_TEST_DATA is not set.")
        return
    p_values = np.transpose(repeat(false_alarms, n_null))
    alarms = p_values <= 0.05
    # Four runs in a row are one of each subject.
    fours = p_values.reshape(len(TARGETS), -1, len(SUBJECTS))
    groups = np.apply_along_axis(partial_conjunction, -1, fours)[..., 0] <= 0.05
    print(f"False alarms at 5% in {n_null} runs each; over all: {rate(alarms.ravel())}.")
    print(f"In {groups.shape[1]} groups of four each: {rate(groups.ravel())}.")
    print(f"Power in {n_planted} runs each.", flush=True)
    null = [[rate(a), f"{b.mean():.0%}"] for a, b in zip(alarms, groups, strict=True)]
    found = np.mean(repeat(power, n_planted), axis=0)
    cells = zip([*TARGETS, STRONG], [*null, ["", ""]], found, strict=True)
    print_table(
        ["Target", "False alarms", "In groups", "Power", 'Power of `"prewhiten"`'],
        ([name, *own, *(f"{x:.0%}" for x in shares)] for name, own, shares in cells),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
