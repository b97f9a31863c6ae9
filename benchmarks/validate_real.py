"""Judge ``find_networks`` on real EEG: planted links, no lags at all, and a second half.

The search was tuned on subjects 1 and 2, with other seeds than these, so subjects 5 and
79 are reported apart. Name tables on the command line to run only
those: delays, null, planted, recur, contrast.
"""

import os
import sys
from functools import cache
from pathlib import Path

import mne
import numpy as np

import mne_connect_music as mcm
from common import print_table, rate, repeat
from real_peers import PEERS, Atlas, peer_links

import planting
from planting import SUBJECTS, distances, read_epochs, score, with_data

FOLDER = Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"])
INFO = planting.read_run(FOLDER, 1, 1).info
FORWARD = mcm.make_template_forward(INFO)
TO_MNI = mne.transforms.invert_transform(FORWARD["mri_head_t"])
ATLAS = Atlas(INFO)
SETTINGS = {"n_resamples": 99}
GROUPS = {"Subjects 1, 2": (1, 2), "Subjects 5, 79": (5, 79), "All": SUBJECTS}
N_RUNS, N_NULL_RUNS = 6, 50  # for each subject
TWO = [(0, 1), (2, 3)]
CASES = {
    "Two pairs, SNR 1, 5 min": {},
    "Two pairs, SNR 0.5, 5 min": {"snr": 0.5},
    "Two pairs, SNR 1, 1 min": {"n_epochs": 30},
    "Two pairs, bursts and a loose electrode": {"spoiled": True},
    "Four pairs": {"pairs": [*TWO, (4, 5), (6, 7)]},
    "A hub that drives two sources": {"pairs": [(0, 1), (0, 2)]},
}
HALVES = (((3, 4, 7), (8, 11, 12)), ((3, 7, 11), (4, 8, 12)))


@cache
def delays_of(subject):
    """Take the delays from all 12 minutes. An analysis has its own estimate."""
    return mcm.estimate_channel_delays(read_epochs(FOLDER, subject)).delays


def stretch(run, purpose, n_epochs):
    """Return the subject of a run, a stretch of its data, and the run's generator."""
    subject, rng = SUBJECTS[run % 4], np.random.default_rng([purpose, run])
    data = read_epochs(FOLDER, subject).get_data(copy=False)
    start = rng.integers(len(data) - n_epochs + 1)
    return subject, data[start : start + n_epochs], rng


def as_epochs(data):
    return with_data(read_epochs(FOLDER, 1), data)


def find(epochs, rng, **options):
    """Return the result, and its links as (n, 2, 3) MNI positions."""
    net = epochs.find_networks(FORWARD, rng=rng, **SETTINGS | options)
    pos = mne.transforms.apply_trans(TO_MNI, net.sources.pos)
    return net, pos[np.array(net.pairs, int).reshape(-1, 2)]


def by_group(outcomes):
    """Split the outcomes of runs that take the subjects in turn."""
    subjects = np.resize(SUBJECTS, len(outcomes))
    return [np.array(outcomes)[np.isin(subjects, group)] for group in GROUPS.values()]


def share(hits, total):
    return (
        f"{hits} of {total}, " + rate([1] * hits + [0] * (total - hits)) if total else "-"
    )


def delay_rows():
    for subject in SUBJECTS:
        raw = planting.read_run(FOLDER, subject, 4)
        cells = []
        for inst in (raw, raw.copy().set_eeg_reference(), read_epochs(FOLDER, subject)):
            found = mcm.estimate_channel_delays(inst)
            text = f"{1e3 * np.ptp(found.delays):.2f} ms, {found.explained:.0%}"
            cells.append(text if found.detected else "not detected")
        yield subject, *cells


def null_run(n_epochs, options, run):
    subject, data, rng = stretch(run, 1, n_epochs)
    epochs = as_epochs(planting.without_lags(data, delays_of(subject), rng))
    net, _ = find(epochs, rng, **options)
    return net.p_value <= 0.05, bool(net.pairs)


def loudness_run(options, run):
    """Contrast random halves, in one of which a lone rhythm is three times as large."""
    subject, data, rng = stretch(run, 2, 150)
    added, _ = planting.make_sources(FOLDER, data, delays_of(subject), [], 1, rng)
    loud = rng.permutation(len(data)) % 2 == 1
    first, second = as_epochs((data + 3 * added)[loud]), as_epochs((data + added)[~loud])
    net, _ = find(first, rng, contrast=second, **options)
    return net.p_value <= 0.05, bool(net.pairs)


def null_rows():
    unaligned = {"align": False, "n_bootstraps": 0, "n_sources": 2}
    for name, count, *arguments in (
        ("No lags, 5 min", N_NULL_RUNS, null_run, 150, {}),
        ("No lags, 1 min", N_NULL_RUNS, null_run, 30, {}),
        ("No lags, 5 min, `align=False`", 3, null_run, 150, unaligned),
        ("Contrast of a lone rhythm's loudness", N_NULL_RUNS // 2, loudness_run, {}),
        ("The same, `align=False`", 3, loudness_run, unaligned),
    ):
        groups = by_group(repeat(arguments[0], 4 * count, *arguments[1:]))
        cells = [share(part[:, 0].sum(), len(part)) for part in groups]
        yield name, *cells, groups[-1][:, 1].sum()


def planted_run(case, run):
    settings = {"n_epochs": 150, "snr": 1, "pairs": TWO, "spoiled": False} | CASES[case]
    subject, data, rng = stretch(run, 3, settings["n_epochs"])
    pairs = settings["pairs"]
    added, mni = planting.make_sources(
        FOLDER, data, delays_of(subject), pairs, settings["snr"], rng
    )
    data, loose = (
        planting.spoil(data + added, rng) if settings["spoiled"] else (data + added, 0)
    )
    epochs, truth = as_epochs(data), mni[np.array(pairs)]
    net, links = find(epochs, rng)
    others = peer_links(ATLAS, epochs, len(pairs), mni)
    errors = distances(links, truth).min(axis=0, initial=1)
    named = INFO["ch_names"][loose] in net.quality.left_out
    return [score(found, truth) for found in (links, *others)], errors, named


def planted_rows():
    for case in CASES:
        scores, errors, named = zip(*repeat(planted_run, 4 * N_RUNS, case), strict=True)
        n_pairs, errors = len(errors[0]), np.concatenate(errors)
        groups = by_group(scores)
        cells = [share(part[:, 0, 0].sum(), n_pairs * len(part)) for part in groups]
        others = " + ".join(str(part[:, 0, 1].sum()) for part in groups[:2])
        error = f"{1e3 * np.median(errors[errors <= planting.FOUND]):.0f} mm"
        peers = [f"{hits} ({wrong})" for hits, wrong in groups[-1][:, 1:].sum(axis=0)]
        case += f" (named in {sum(named)} of {len(named)})" * ("loose" in case)
        yield case, *cells, others, error, *peers


def recur_run(run):
    """Count each method's links in two halves, and those that the other half has too."""
    found = []
    for runs in HALVES[run // 4]:
        epochs = read_epochs(FOLDER, SUBJECTS[run % 4], runs)
        found.append([find(epochs, run)[1], *peer_links(ATLAS, epochs, 2, np.zeros(0))])
    counts = []
    for first, second in zip(*found, strict=True):
        near, both = distances(first, second) <= 0.025, np.concatenate([first, second])
        back = near.any(axis=0).sum() + near.any(axis=1).sum()
        counts.append((back, len(both), score(both, np.zeros(0))[1]))
    return counts


def recur_rows():
    groups = by_group(repeat(recur_run, 4 * len(HALVES)))
    for k, name in enumerate(["`find_networks`", *PEERS]):
        totals = [part[:, k].sum(axis=0) for part in groups]
        yield name, *(share(back, count) for back, count, _ in totals), totals[-1][2]


def contrast_run(run):
    subject, data, rng = stretch(run, 4, 150)
    added, mni = planting.make_sources(FOLDER, data, delays_of(subject), TWO[:1], 1, rng)
    has = rng.permutation(len(data)) % 2 == 1
    net, links = find(as_epochs((data + added)[has]), rng, contrast=as_epochs(data[~has]))
    return *score(links, mni[None]), net.stronger_overall == 0


def contrast_rows():
    groups = by_group(repeat(contrast_run, 4 * N_RUNS))
    cells = [share(part[:, 0].sum(), len(part)) for part in groups]
    yield "One pair in one condition, 2.5 min each", *cells, *groups[-1][:, 1:].sum(axis=0)


TABLES = {
    "delays": (("Subject", "Run 4", "On the average reference", "12 min"), delay_rows),
    "null": (("False alarms", *GROUPS, "Runs with a link"), null_rows),
    "planted": (("Links found", *GROUPS, "Other links", "Error", *PEERS), planted_rows),
    "recur": (("Links that come back", *GROUPS, "Longer than 3 cm"), recur_rows),
    "contrast": (("Found", *GROUPS, "Other links", "Right condition"), contrast_rows),
}

if __name__ == "__main__":
    for subject in SUBJECTS:
        delays_of(subject)  # before the workers fork
    for name in sys.argv[1:] or TABLES:
        header, rows = TABLES[name]
        print_table(header, rows())
