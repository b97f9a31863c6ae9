"""SPoC on real movement: against rest, and left against right beside MNE's CSP.

It needs the folder named by MNE_CONNECT_MUSIC_TEST_DATA.
"""

import os
from pathlib import Path

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import KFold, permutation_test_score
from sklearn.pipeline import make_pipeline

import mne_connect_music as mcm
from common import print_table
from mne_connect_music.adapters.head.grid import SourceGrid
from mne_connect_music.adapters.head.places import places

FOLDER = Path(os.environ.get("MNE_CONNECT_MUSIC_TEST_DATA", ""))
SUBJECTS, RUNS = (1, 2, 5, 79), (3, 4, 7, 8, 11, 12)
OPTIONS = {"fmin": 8, "fmax": 13, "n_permutations": 1000, "rng": 0}
N_CSP = 39  # permutations, each of which takes MNE's CSP five fits


def read_trials(subject, runs=RUNS):
    """Return moved and imagined trials: 1 is rest, 2 the left and 3 the right fist."""
    parts = []
    for run in runs:
        (path,) = FOLDER.rglob(f"S{subject:03}R{run:02}.edf")
        raw = mne.io.read_raw(path, preload=True).filter(1, None)
        mne.datasets.eegbci.standardize(raw)
        events, _ = mne.events_from_annotations(raw, {"T0": 1, "T1": 2, "T2": 3})
        raw.set_annotations(None).set_montage("fsaverage_1005")
        parts.append(mne.Epochs(raw, events, None, 0.5, 4, baseline=None, preload=True))
    return mne.concatenate_epochs(parts)


def score_csp(epochs, classes):
    """Classify by 4 CSP components in the same band and folds."""
    data = mne.filter.filter_data(epochs.get_data(), 160, 8, 13, method="iir")[..., ::4]
    csp = mne.decoding.CSP(4, log=True, rank="full")
    model = make_pipeline(csp, LinearDiscriminantAnalysis())
    accuracy, _, p = permutation_test_score(
        model, 1e6 * data, classes, cv=KFold(5), n_permutations=N_CSP
    )
    return f"{accuracy:.0%} ({p:.2g})"


def best(result):
    k = result.statistic.argmax()
    peak = result.ch_names[result.patterns[k].argmax()]
    return f"{abs(result.correlation[k]):.2f} at {peak} ({result.p_values[k]:.2g})"


def describe(result, forward):
    """Give each significant component's score, its pattern's peak, and its dipole."""
    voxels = result.localize(forward, range(4)).data.argmax(axis=0)
    dipoles = places(SourceGrid.from_forward(forward), voxels)
    peaks = [result.ch_names[k] for k in result.patterns.argmax(axis=1)]
    found = zip(result.correlation, result.p_values, peaks, dipoles, strict=True)
    return [
        f"{r:.2f} at {peak} ({p:.2g}), {str(place).split(',')[0]}" if p <= 0.05 else "-"
        for r, p, peak, place in found
    ]


def print_halves():
    """List the significant components of the moved runs alone, and of the imagined."""

    def found(subject, runs):
        epochs = read_trials(subject, runs)
        result = epochs.apply_spoc(epochs.events[:, 2] > 1, **OPTIONS)
        peaks = np.array(result.ch_names)[result.patterns.argmax(axis=1)]
        texts = np.array(list(map("{:.2f} at {}".format, result.correlation, peaks)))
        return ", ".join(texts[result.p_values <= 0.05]) or "-"

    print_table(
        ["Subject", "Moved", "Imagined"],
        ([s, found(s, RUNS[::2]), found(s, RUNS[1::2])] for s in SUBJECTS),
    )


def main():
    if not (FOLDER / "data").is_dir():
        print("Skipped: MNE_CONNECT_MUSIC_TEST_DATA is not set.")
        return
    moves, sides, others = {}, {}, []
    for subject in SUBJECTS:
        epochs = read_trials(subject)
        moves[subject] = epochs.apply_spoc(epochs.events[:, 2] > 1, **OPTIONS)
        fists = epochs[epochs.events[:, 2] > 1]
        left = fists.events[:, 2] == 2
        sides[subject] = fists.apply_spoc(left, **OPTIONS)
        whole = fists.apply_spoc(left, tune=False, **OPTIONS)
        others.append([best(whole), score_csp(fists, left)])
    forward = mcm.make_template_forward(epochs.info, spacing="ico3")
    unseen = read_trials(1, (6, 10, 14))
    both = {"1, fists or feet": unseen.apply_spoc(unseen.events[:, 2] > 1, **OPTIONS)}
    print_table(
        ["Subject", *(f"Component {k}" for k in range(4))],
        ([name, *describe(move, forward)] for name, move in (moves | both).items()),
    )
    print_halves()
    print_table(
        ["Subject", "SPoC: r (p)", "With `tune=False`", "CSP: accuracy (p)"],
        ([s, best(sides[s]), *more] for s, more in zip(SUBJECTS, others, strict=True)),
    )
    group = mcm.power.combine_spoc(moves, dict.fromkeys(moves, forward))
    print("", group, mcm.power.combine_spoc(sides), sep="\n")


if __name__ == "__main__":
    main()
