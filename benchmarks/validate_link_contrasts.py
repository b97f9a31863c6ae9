"""Test links between two conditions, and measure crowded networks, in real EEG.

Name ``hands``, ``planted`` or ``stars`` to run only that part.
"""

import sys

import numpy as np
from validate_links import FOLDER, cleaning, forward

from common import print_table, rate, repeat

from planting import CLINICAL, SUBJECTS, make_sources, read_epochs, without_lags
from stand_ins import (
    ACROSS,
    SECONDS,
    STARS,
    as_epochs,
    draw_links,
    read_hands,
    stretches,
    two_conditions,
)

N_SHUFFLES, N_PLANTED, N_STARS = 100, 12, 8
QUICK = {"coord_frame": "mni", "n_resamples": 199}


def hands():
    """Find subject 2's links while moving, and compare the hands while imagining."""
    net = read_epochs(FOLDER, 2, (3, 7, 11)).find_networks(forward(), rng=0)
    epochs, names = read_hands(FOLDER, 2, (4, 8, 12)), ("left", "right")
    found = epochs.measure_links(forward(), net, contrast=names, rng=0)
    for k, name in enumerate(found.names):
        strengths = (f"{found[hand].strength[k]:.2f}" for hand in names)
        yield name, *strengths, f"{found.difference_p_values[k]:.3f}"
    rng, alarms = np.random.default_rng(0), []
    same = {name: found.parameters[name] for name in ("align", "clean", "fmin", "fmax")}
    for _ in range(N_SHUFFLES):
        epochs.events[:, 2] = rng.permutation(epochs.events[:, 2])
        shuffled = epochs.measure_links(
            forward(), net, contrast=names, n_resamples=99, rng=rng, **same
        )
        alarms.append(np.nanmin(shuffled.difference_p_values) <= 0.05)
    yield f"Any link, in {N_SHUFFLES} shuffles of the labels", "", "", rate(alarms)


def planted_once(case, seed):
    rng, subject = np.random.default_rng(seed), SUBJECTS[seed % 4]
    link, other = draw_links(FOLDER, 2, rng)
    data = rng.permutation(stretches(FOLDER, subject, 100)[seed % 3])
    first, second = link.add(data[:50], rng), SECONDS[case](link, other, data[50:], rng)
    found = two_conditions(FOLDER, first, second).measure_links(
        forward(), [link.mni], contrast=("a", "b"), rng=rng, **QUICK, **cleaning(subject)
    )
    return found.difference[0], found.difference_p_values[0] <= 0.05


def planted():
    for case in SECONDS:
        differences, passed = zip(*repeat(planted_once, N_PLANTED, case), strict=True)
        yield case, f"{np.median(differences):.2f}", rate(passed)


def stars_once(picks, seed):
    rng, subject, delays = np.random.default_rng(seed), SUBJECTS[seed % 4], np.zeros(64)
    data = without_lags(stretches(FOLDER, subject, 100)[seed % 3], delays, rng)
    added, mni = make_sources(FOLDER, data, delays, STARS, 1, rng, apart=40)
    found = as_epochs(FOLDER, data + added).measure_links(
        forward(), mni[np.array(STARS + ACROSS)], picks=picks, align=False, rng=rng, **QUICK
    )
    return found.strength, found.significant


def stars():
    for picks in (None, CLINICAL):
        runs = np.array(repeat(stars_once, N_STARS, picks))
        means = [part.mean(axis=(0, 2)) for part in np.split(runs, [len(STARS)], axis=2)]
        yield (
            len(picks or range(64)),
            *(f"{size:.2f}, {share:.0%}" for size, share in means),
        )


def main():
    parts = {
        "hands": (("Link", "Left hand", "Right hand", "p"), hands),
        "planted": (("The second condition", "Difference", "Significant"), planted),
        "stars": (("Channels", "Coupled: strength, significant", "Uncoupled"), stars),
    }
    for name in sys.argv[1:] or parts:
        print_table(parts[name][0], parts[name][1]())


if __name__ == "__main__":
    main()
