"""SPoC on real movement: against rest, and left against right beside MNE's CSP.

It needs the folder named by MNE_CONNECT_MUSIC_TEST_DATA.
"""

import os
from pathlib import Path

import mne
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import KFold, permutation_test_score
from sklearn.pipeline import make_pipeline

import mne_connect_music as mcm
from common import print_table
from mne_connect_music.adapters.head.grid import SourceGrid
from mne_connect_music.adapters.head.places import places

FOLDER = Path(os.environ.get("MNE_CONNECT_MUSIC_TEST_DATA", ""))
SUBJECTS, RUNS = (1, 2, 5, 79), (3, 4, 7, 8, 11, 12)
OPTIONS = {"fmin": 8, "fmax": 13, "n_permutations": 199, "rng": 0}
N_CSP = 39  # permutations, each of which takes MNE's CSP five fits


def read_trials(subject):
    """Return moved and imagined trials: 1 is rest, 2 the left and 3 the right fist."""
    parts = []
    for run in RUNS:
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
    return f"{result.correlation[k]:.2f} ({result.p_values[k]:.2g})"


def strongest_drop(result, forward):
    """Describe the component whose power falls most, and where it lies."""
    k = result.correlation.argmin()
    voxel = result.localize(forward, k).data.argmax()
    (place,) = places(SourceGrid.from_forward(forward), [voxel])
    score = f"{result.correlation[k]:.2f} ({result.p_values[k]:.2g})"
    return score, k, result.ch_names[result.patterns[k].argmax()], place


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
    rows = [
        [subject, *strongest_drop(move, forward), best(sides[subject]), *more]
        for (subject, move), more in zip(moves.items(), others, strict=True)
    ]
    header = "Subject|Movement: r (p)|Component|Peak|Dipole|Left: r (p)|With `tune=False`"
    print_table([*header.split("|"), "CSP: accuracy (p)"], rows)
    group = mcm.power.combine_spoc(moves, dict.fromkeys(moves, forward))
    print("", group, mcm.power.combine_spoc(sides), sep="\n")


if __name__ == "__main__":
    main()
