"""Confirm links, place them in time, and compare groups, in real EEG with planted links.

Name ``confirm``, ``time``, ``groups`` or ``regions`` to run only that part.
"""

import os
import sys
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

import mne_connect_music as mcm
from common import print_table, rate, repeat
from mne_connect_music.adapters.head.anatomy import to_mni

from planting import FOUND, SUBJECTS, alpha_amplitude, distances, read_epochs, without_lags
from stand_ins import (
    DELAYS,
    EVENTS,
    as_epochs,
    draw_links,
    recording,
    stretches,
    trials,
    with_sensor_noise,
)

FOLDER = Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"])
N_DRAWS = 40  # ways to split the 20 stand-ins, for each planted link


@cache
def forward():
    return mcm.make_template_forward(read_epochs(FOLDER, 1).info, spacing="ico3")


def measure(data, links, rng, **options):
    return as_epochs(FOLDER, data).measure_links(
        forward(), links, coord_frame="mni", n_resamples=199, rng=rng, **options
    )


@cache
def cleaning(subject):
    """Inspect an aligned recording once, for all that is cut from it."""
    found = measure(recording(FOLDER, subject)[::3], [], 0, align=False)
    return {"align": False, "clean": found.quality}


def spread(values):
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(values, [50, 10, 90]))


def confirm_once(seed):
    """Find two links in five minutes, and measure them in the next five."""
    rng = np.random.default_rng(seed)
    first, second = stretches(FOLDER, SUBJECTS[seed % 4], 150, aligned=False)
    one, two = links = draw_links(FOLDER, 2, rng, aligned=False)
    size = alpha_amplitude(first)

    def plant(data, **changed):
        return two.add(one.add(data, rng, size=size), rng, size=size, **changed)

    net = as_epochs(FOLDER, plant(first)).find_networks(
        forward(), n_resamples=59, n_bootstraps=30, rng=rng
    )
    if not net.pairs:
        return {}
    ends = to_mni(net.sources.grid, net.sources.pos)[np.array(net.pairs)]
    apart = distances(ends, [link.mni for link in links])
    found = {}
    for case, data, k in (
        ("Still there", plant(second), 0),
        ("Removed, its sources silent", plant(second, snr=0.0), 1),
        ("Removed, its sources still active", plant(second, coupling=0.0), 1),
    ):
        if apart[:, k].min() <= FOUND:
            row = measure(data, net, rng).to_data_frame().iloc[apart[:, k].argmin()]
            found[case] = [row]
    free = [without_lags(data, DELAYS, rng) for data in np.split(np.r_[first, second], 10)]
    with warnings.catch_warnings():  # half of these hold the first stretch's background
        warnings.filterwarnings("ignore", "The links were chosen on the same data")
        tables = [measure(data, net, rng).to_data_frame() for data in free]
    found["No interaction: the best of the links"] = [
        table.loc[table["p_value"].idxmin()] for table in tables
    ]
    return found


def confirm():
    runs = repeat(confirm_once, 8)
    for case in dict.fromkeys(case for run in runs for case in run):
        rows = [row for run in runs for row in run.get(case, [])]
        yield (
            case,
            len(rows),
            spread([row["strength"] for row in rows]),
            f"{np.median([row['floor'] for row in rows]):.2f}",
            rate([row["significant"] for row in rows]),
            sum(row["significant"] and row["strength"] > row["background"] for row in rows),
        )


def follow_once(case, seed):
    rng = np.random.default_rng(seed)
    (link,) = draw_links(FOLDER, 1, rng)
    subject = SUBJECTS[seed % 4]
    data = EVENTS[case](link, trials(FOLDER, subject, 80, rng), rng)
    found = measure(data, [link.mni], rng, baseline=(None, 0), **cleaning(subject))
    return found.clusters[["tmin_s", "tmax_s"]].to_numpy(float)


def time():
    for case in EVENTS:
        runs = repeat(follow_once, 16, case)
        errors = [np.abs([r.min() - 0.5, r.max() - 1]).max() for r in runs if len(r)]
        edges = (
            f"{np.median(errors):.2f}, at most {max(errors):.2f}"
            if "on" in case.split()
            else ""
        )
        yield case, rate([len(run) > 0 for run in runs]), edges


def variants(link, data, rng):
    """Make a stand-in's data as they are in the first group, and in each second one."""
    usual = {"coupling": 0.5, "size": alpha_amplitude(data)}
    half = data[::2]
    return {
        "No difference": link.add(data, rng, **usual),
        "Coupling 0.8 against 0.5": link.add(data, rng, **usual | {"coupling": 0.8}),
        "Sources twice as loud": link.add(data, rng, snr=2.0, **usual),
        "Half the epochs, twice the noise's amplitude": link.add(2 * half, rng, **usual),
        "Half the epochs, twice the noise's power": link.add(2**0.5 * half, rng, **usual),
        "Half the epochs, as much sensor noise again": link.add(
            with_sensor_noise(half, rng), rng, **usual
        ),
    }


def study_once(matrices, seed):
    """Plant one link in 20 stand-ins. Measure it with two others, or all regions."""
    rng = np.random.default_rng(seed)
    links = draw_links(FOLDER, 3, rng)
    pool = []
    for subject, k in product(SUBJECTS, range(5)):
        data, options = stretches(FOLDER, subject)[k], cleaning(subject)
        cases = variants(links[0], data, rng)
        if matrices:
            cases = {name: cases[name] for name in np.array(list(cases))[[0, 1, 3]]}
        pool.append(
            {
                name: as_epochs(FOLDER, own).compute_source_coupling(
                    forward(), test=False, **options
                )
                if matrices
                else measure(own, [link.mni for link in links], rng, **options)
                for name, own in cases.items()
            }
        )
    found = {name: [] for name in pool[0]}
    for _ in range(N_DRAWS):
        first, second = rng.permutation(20).reshape(2, 10)
        for name, outcomes in found.items():
            result = mcm.compare_groups(
                [pool[k]["No difference"] for k in first],
                [pool[k][name] for k in second],
                n_resamples=199,
                rng=rng,
            )
            real = name.startswith(("Coupling", "Sources")) and not matrices
            both = np.array([result.p_values, result.unadjusted_p_values])
            outcomes.append((both[:, 0] if real else both.min(axis=1)) <= 0.05)
    return found


def groups(matrices=False):
    runs = repeat(study_once, 1 if matrices else 3, matrices)
    for name in runs[0]:
        shares = np.array([np.mean(run[name], axis=0) for run in runs]).T
        yield name, *(f"{s.mean():.1%} ({s.min():.0%} to {s.max():.0%})" for s in shares)


def main():
    compared = ("The second group", "Significant", "Without `adjust_noise`")
    parts = {
        "confirm": (
            (
                "The link",
                "Runs",
                "Strength",
                "Floor",
                "Significant",
                "And above background",
            ),
            confirm,
        ),
        "time": (("From 0.5 to 1 s", "Any cluster", "Error of the worse edge (s)"), time),
        "groups": (compared, groups),
        "regions": (compared, lambda: groups(True)),
    }
    for name in sys.argv[1:] or parts:
        print_table(parts[name][0], parts[name][1]())


if __name__ == "__main__":
    main()
