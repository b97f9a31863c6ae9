"""Judge ``find_networks`` on real EEG: planted networks, no lags at all, and other halves.

The first group of people is the one that the search was developed on. Name tables on the
command line to run only those: networks, waves, recur, planted, null, contrast, delays.
"""

import os
import sys
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.stats import binomtest

import mne_connect_music as mcm
from common import print_table, repeat
from mne_connect_music.adapters.sensors.corrections import make_projection
from real_peers import PEERS, peer_links

import planting
from planting import (
    CLINICAL,
    FOUND,
    RESTING,
    SUBJECTS,
    distances,
    read_epochs,
    read_rest,
    score,
    with_data,
)

FOLDER = Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"])
INFO = planting.read_run(FOLDER, 1, 1).info
FORWARD = mcm.make_template_forward(INFO)
COARSE = mcm.make_template_forward(INFO, spacing="ico3")  # for the peers' regions
TO_MNI = mne.transforms.invert_transform(FORWARD["mri_head_t"])
SETTINGS = {"n_resamples": 99}
FEW = {"n_resamples": 39, "n_bootstraps": 20}  # for the many runs of null contrasts
GROUPS = {"First half": (1, 2), "Other half": (5, 79), "All": SUBJECTS}
N_RUNS, N_NULL_RUNS = 6, 25  # for each subject
TWO = [(0, 1), (2, 3)]
CASES = {
    "Two pairs, SNR 1, 5 min": {},
    "Two pairs, SNR 0.5, 5 min": {"snr": 0.5},
    "Two pairs, SNR 1, 1 min": {"n_epochs": 30},
    "Two pairs, bursts and a loose electrode": {"spoiled": True},
}
NETWORKS = {
    "Two pairs": {"pairs": TWO},
    "A star of 3": {"pairs": [(0, 1), (0, 2)]},
    "A star of 4": {"pairs": [(0, 1), (0, 2), (0, 3)]},
    "A star of 5": {"pairs": [(0, 1), (0, 2), (0, 3), (0, 4)]},
    "Two stars of 3": {"pairs": [(0, 1), (0, 2), (3, 4), (3, 5)]},
    "A chain of 4": {"pairs": [(0, 1), (1, 2), (2, 3)]},
    "Two pairs, 19 channels": {"pairs": TWO, "picks": CLINICAL},
    "Two pairs, lags of 3-8 ms": {"pairs": TWO, "lags": (0.003, 0.008)},
    "Two pairs, couplings of 0.25-0.4": {"pairs": TWO, "shares": (0.25, 0.4)},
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
    if not total:
        return "none"
    low, high = binomtest(int(hits), int(total)).proportion_ci()
    return f"{hits}/{total}: {hits / total:.0%} ({100 * low:.0f}-{100 * high:.0f})"


def cleaned(epochs, net):
    """Give the peers the alignment, the channels, projectors and weights that we had."""
    quality = net.quality
    epochs = quality.delays.apply(epochs) if quality.aligned else epochs.copy()
    data = epochs.get_data() * np.sqrt(quality.weights)[:, None, None]
    epochs = mne.EpochsArray(data, epochs.info).drop_channels(list(quality.left_out))
    if quality.patterns is not None:
        names = quality.patterns.ch_names
        projs = [
            make_projection(x, names, f"eyes {k}")
            for k, x in enumerate(quality.patterns.data.T)
        ]
        epochs.add_proj(projs)
    return epochs.set_eeg_reference(projection=True).apply_proj()


def network_run(case, run):
    settings = dict(NETWORKS[case])
    pairs, picks = settings.pop("pairs"), settings.pop("picks", "eeg")
    subject, data, rng = stretch(run, 10 + list(NETWORKS).index(case), 150)
    delays = delays_of(subject)
    data = planting.without_lags(data, delays, rng)
    added, mni = planting.make_sources(FOLDER, data, delays, pairs, 1, rng, 45, **settings)
    links = find(as_epochs(data + added).pick(picks), rng)[1]
    found, wrong = planting.score_networks(links, mni, pairs)
    return found, len(mni), wrong


def network_rows():
    for case in NETWORKS:
        groups = by_group(repeat(network_run, 2 * N_RUNS, case))
        cells = [share(*part[:, :2].sum(axis=0)) for part in groups]
        yield case, *cells, " + ".join(str(part[:, 2].sum()) for part in groups[:2])


def wave_run(snr, run):
    subject, data, rng = stretch(run, 5, 150)
    data = planting.without_lags(data, delays_of(subject), rng)
    added, mni = planting.make_wave(FOLDER, data, delays_of(subject), snr, rng)
    net, links = find(as_epochs(data + added), rng)
    leaving = [planting.count_leaving(link, mni) for link in links]
    flagged = [any(net.doubts[k] for k in pair) for pair in net.pairs]
    return (
        sum(leaving),
        len(links),
        int(np.dot(leaving, flagged)),
        net.kinds.count("distant"),
    )


def wave_rows():
    for snr in (2, 4):
        groups = by_group(repeat(wave_run, 20, snr))
        cells = [share(*part[:, :2].sum(axis=0)) for part in groups]
        yield f"SNR {snr}, 20 runs", *cells, *groups[-1][:, 2:].sum(axis=0)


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


def shuffled_run(run):
    """Contrast random halves of a recording as it is."""
    _, data, rng = stretch(run, 6, 150)
    first = rng.permutation(len(data)) % 2 == 1
    net, _ = find(as_epochs(data[first]), rng, contrast=as_epochs(data[~first]), **FEW)
    return net.p_value <= 0.05, bool(net.pairs)


def null_rows():
    unaligned = {"align": False, "n_bootstraps": 0, "n_sources": 2}
    for name, count, *arguments in (
        ("No lags, 5 min", N_NULL_RUNS, null_run, 150, {}),
        ("No lags, 1 min", N_NULL_RUNS, null_run, 30, {}),
        ("No lags, 5 min, `align=False`", 2, null_run, 150, unaligned),
        ("Contrast of random halves", N_NULL_RUNS // 2, shuffled_run),
        ("Contrast of a lone rhythm's loudness", N_NULL_RUNS // 2, loudness_run, FEW),
        ("The same, `align=False`", 2, loudness_run, unaligned),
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
    others = peer_links(COARSE, cleaned(epochs, net), len(pairs), mni)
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


def links_of(epochs, seed, peers=False):
    """Return our links, whether each is firm, and the peers' two strongest."""
    net, links = find(epochs, seed)
    others = peer_links(COARSE, cleaned(epochs, net), 2, np.zeros(0)) if peers else []
    return links, np.array(net.firm, bool), others


def rest_halves(run):
    epochs = read_rest(FOLDER, RESTING[run])
    return [
        links_of(part, run)
        for part in (epochs[: len(epochs) // 2], epochs[len(epochs) // 2 :])
    ]


def task_halves(run):
    parts = (read_epochs(FOLDER, SUBJECTS[run % 4], runs) for runs in HALVES[run // 4])
    return [links_of(part, run, peers=True) for part in parts]


def cap_halves(run):
    epochs = read_epochs(FOLDER, SUBJECTS[run % 4], HALVES[1][run // 4])
    return [links_of(epochs.copy().pick(epochs.ch_names[k::2]), run) for k in (0, 1)]


def rest_run(run):
    return len(links_of(read_rest(FOLDER, RESTING[run]), run)[0]) > 0


def come_back(halves, others=None, within=FOUND):
    """Give each link of either half a row: whether it is back, firm, and over 3 cm long."""
    rows = []
    for (links, firm, _), (other, *_) in zip(halves, (others or halves)[::-1], strict=True):
        back = distances(links, other).min(axis=1, initial=1) <= within
        rows.append(
            np.c_[back, firm, np.linalg.norm(links[:, 0] - links[:, 1], axis=1) > FOUND]
        )
    return np.vstack(rows)


def recur_cells(runs, first, keep=lambda rows: slice(None)):
    """Pool the rows of the first people's runs, of the others', and of all."""
    for chosen in (first, ~first, first | True):
        rows = np.vstack([runs[k] for k in np.flatnonzero(chosen)])
        yield share(rows[keep(rows), 0].sum(), len(rows[keep(rows)]))


def recur_rows():
    resting, tasks = np.arange(len(RESTING)) % 2 == 0, np.arange(8) % 4 < 2
    linked = [np.array([[x]]) for x in repeat(rest_run, len(RESTING))]
    yield "Rest, 19 channels, 3 min: people with a link", *recur_cells(linked, resting)
    for name, function, first in (
        ("Rest: links in the other 90 s", rest_halves, resting),
        ("Motor tasks, 64 channels: links in the other 6 min", task_halves, tasks),
        ("Motor tasks: links on the other half of the cap", cap_halves, tasks),
    ):
        found = repeat(function, len(first))
        runs = [come_back(halves) for halves in found]
        yield name, *recur_cells(runs, first)
        yield "- firm ones", *recur_cells(runs, first, lambda rows: rows[:, 1])
        yield "- tentative ones", *recur_cells(runs, first, lambda rows: ~rows[:, 1])
        yield "- those over 3 cm long", *recur_cells(runs, first, lambda rows: rows[:, 2])
        yield (
            "- all, within 25 mm",
            *recur_cells([come_back(x, within=0.025) for x in found], first),
        )
        people = np.arange(len(found)) % (len(found) if function is rest_halves else 4)
        strangers = [
            np.vstack([come_back(x, found[k]) for k in np.flatnonzero(people != person)])
            for x, person in zip(found, people, strict=True)
        ]
        yield "- in another person", *recur_cells(strangers, first)
        for k, peer in enumerate(PEERS if function is task_halves else ()):
            theirs = [[(x[2][k], np.ones(2, bool), None) for x in both] for both in found]
            yield f"- {peer}", *recur_cells(list(map(come_back, theirs)), first)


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
    "networks": (("Sources found", *GROUPS, "Wrong links"), network_rows),
    "waves": (
        ("Links that leave", *GROUPS, "Of those, doubted", "Distant links"),
        wave_rows,
    ),
    "delays": (("Subject", "Run 4", "On the average reference", "12 min"), delay_rows),
    "null": (("False alarms", *GROUPS, "Runs with a link"), null_rows),
    "planted": (("Links found", *GROUPS, "Other links", "Error", *PEERS), planted_rows),
    "recur": (("Links that come back", *GROUPS), recur_rows),
    "contrast": (("Found", *GROUPS, "Other links", "Right condition"), contrast_rows),
}

if __name__ == "__main__":
    for subject in SUBJECTS:
        delays_of(subject)  # before the workers fork
    for name in sys.argv[1:] or TABLES:
        header, rows = TABLES[name]
        print_table(header, rows())
