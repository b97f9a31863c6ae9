"""Measure the power and the false alarms of compare_groups on maps of real EEG.

The people are the 18 of the mental arithmetic set at rest, and the links are patches of
another head. The seeds are not those on which the statistic was chosen.
"""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np

import mne_connect_music as mcm
from common import print_table, rate, repeat
from mne_connect_music.adapters.head.places import places

from planting import (
    RESTING,
    SUBJECTS,
    make_sources,
    read_epochs,
    read_rest,
    with_data,
)

DATA = Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"])
PATCHES = dict(np.load(DATA / "reference/patches.npz"))
N_LINKS, N_SPLITS = 12, 100
PARTS = {
    "all": slice(None),
    "first": slice(42),
    "second": slice(42, 84),
    "short": slice(20),
}


@cache
def rest(person):
    return read_rest(DATA, RESTING[person]).copy().resample(160)


@cache
def forward():
    return mcm.make_template_forward(rest(0).info, spacing="ico3")


@cache
def plain(person, part="all"):
    return rest(person)[PARTS[part]].compute_interaction_map(forward())


class OneLink:
    """Random numbers for ``make_sources`` that choose the same patches in everyone."""

    def __init__(self, link, person):
        self.permutation = np.random.default_rng([1, link]).permutation
        rng = np.random.default_rng([2, link, person])
        self.uniform, self.standard_normal = rng.uniform, rng.standard_normal


def planted(person, link, part="all", snr=1.0):
    epochs = rest(person)[PARTS[part]]
    data, rng = epochs.get_data(), OneLink(link, person)
    added, ends = make_sources(DATA, data, np.zeros(64), [(0, 1)], snr, rng)
    rows = [PATCHES["ch_names"].tolist().index(name) for name in epochs.ch_names]
    return with_data(epochs, data + added[:, rows]).compute_interaction_map(forward()), ends


def find(paired, link):
    """Return whether a cluster is significant, and its peak's distance from an end."""
    people = np.random.default_rng(link).permutation(18).tolist()
    part, one, other = (
        ("first", people, people) if paired else ("all", people[:9], people[9:])
    )
    maps, ends = zip(*(planted(person, link, part) for person in one), strict=True)
    others = [plain(person, "second" if paired else "all") for person in other]
    found = mcm.compare_groups(maps, others, paired=paired, n_resamples=99, rng=link)
    best = (found.statistic * found.significant).argmax()
    peak = found.grid.to_mri(found.grid.pos[best])
    return found.significant[best], 1e3 * np.linalg.norm(ends[0] - peak, axis=1).min()


@cache
def by_age(person):
    """Give everyone one link, whose power grows with an invented age: their number."""
    return planted(person, 0, snr=1.5 * np.sqrt(person / 17))[0]


def false_alarm(case, seed):
    rng = np.random.default_rng(seed)
    people, options = rng.permutation(18).tolist(), {}
    if "paired" in case:
        sides = [rng.permutation(["first", "second"]) for _ in people]
        maps = [plain(k, str(sides[k][side])) for side in (0, 1) for k in people]
        options = {"paired": True}
    elif "age" in case:
        people = np.argsort(np.arange(18) + rng.normal(0, 5, 18)).tolist()
        maps = list(map(by_age, people))
        options = {"confounds": people} if "allowed" in case else {}
    else:
        parts = ["short" if "40 s" in case else "all"] * 9 + ["all"] * 9
        maps = list(map(plain, people, parts))
    half = len(maps) // 2
    found = mcm.compare_groups(
        maps[:half], maps[half:], n_resamples=39, rng=seed, **options
    )
    return found.significant.any(), found.total_p_value <= 0.05


def power():
    for name, paired in (("9 of the 18 people", False), ("One half of all 18", True)):
        hits, errors = np.transpose(repeat(find, N_LINKS, paired))
        off = errors[hits > 0]
        spread = f"{np.median(off):.0f} mm ({off.min():.0f} to {off.max():.0f})"
        yield name, rate(hits), rate(hits * (errors <= 35)), spread


def false_alarms():
    for case in (
        "Random halves of the people",
        "The same, 40 s against 3 minutes",
        "Halves of each recording, paired",
        "A link grows with age, and one group is older",
        "The same, with age allowed for",
    ):
        yield case, *map(rate, np.transpose(repeat(false_alarm, N_SPLITS, case)))


def eyes():
    head = mcm.make_template_forward(read_epochs(DATA, 1, (1,)).info, spacing="ico3")
    closed, opened = (
        [read_epochs(DATA, k, (run,)).compute_interaction_map(head) for k in SUBJECTS]
        for run in (2, 1)
    )
    found = mcm.compare_groups(closed, opened, paired=True)
    mean = np.subtract(*np.split(found.values, 2)).mean(axis=0)
    larger = np.sum(np.subtract(*np.split(found.totals, 2)) > 0)
    peaks = places(found.grid, [mean.argmax(), found.peaks[0]])
    yield *(place.name for place in peaks), found.cluster_p_values[0], f"{larger} of 4"


if __name__ == "__main__":
    tables = {
        "power": (("A link in", "Found", "Within 35 mm", "Peak's error"), power),
        "null": (("No difference", "A cluster", "The total"), false_alarms),
        "eyes": (("Mean difference", "Best cluster", "p", "Larger total"), eyes),
    }
    for name in sys.argv[1:] or tables:
        print_table(tables[name][0], tables[name][1]())
