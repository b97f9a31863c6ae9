"""Measure the false alarms and the power of each null, at alpha = 0.05."""

import mne
import numpy as np

from common import print_table, rate, repeat
from mne_connect_music.simulation import simulate_networks

from helpers import CHANNELS, make_info, sphere_forward

N_RUNS = 400
INFO = make_info(CHANNELS[::2])
FORWARD = sphere_forward(INFO, 20.0)


def analyse(epochs, rng, **options):
    net = epochs.find_networks(FORWARD, n_resamples=39, n_bootstraps=0, rng=rng, **options)
    return net.p_value <= 0.05, bool(net.pairs)


def one_condition(null, simulation, seed):
    rng = np.random.default_rng(seed)
    truth = simulate_networks(INFO, FORWARD, 4, n_epochs=100, rng=rng, **simulation)
    return analyse(truth.epochs, rng, null=null)


def overlapping(seed):
    rng = np.random.default_rng(seed)
    truth = simulate_networks(INFO, FORWARD, 4, pairs=[], n_epochs=100, rng=rng)
    raw = mne.io.RawArray(np.hstack(truth.epochs.get_data()), INFO)
    return analyse(mne.make_fixed_length_epochs(raw, 1.0, overlap=0.75), rng)


def two_conditions(counts, n_sources, snr, seed):
    """Simulate two pairs, then the first ``n_sources`` of them at another ``snr``."""
    rng = np.random.default_rng(seed)
    first = simulate_networks(INFO, FORWARD, 4, n_epochs=counts[0], rng=rng)
    pos, ori = first.pos[:n_sources], first.ori[:n_sources]
    second = simulate_networks(
        INFO, FORWARD, pos, ori=ori, n_epochs=counts[1], snr=snr, rng=rng
    )
    return analyse(first.epochs, rng, contrast=second.epochs)


def rows():
    cases = []
    for null in ("reversal", "ica"):
        for name, simulation in (
            ("False alarms: independent sources", {"pairs": []}),
            ("False alarms: a shared envelope", {"pairs": [], "shared_envelope": True}),
            ("Power: two pairs, SNR 0.8", {"snr": 0.8}),
        ):
            cases.append((null, name, one_condition, null, simulation))
    cases.append(("reversal", "False alarms: epochs overlap by 75%", overlapping))
    for name, *arguments in (
        (
            "False alarms: 20 times the noise, 60 against 60 epochs",
            (60, 60),
            4,
            0.5**0.5,
        ),
        (
            "False alarms: 20 times the noise, 240 against 60 epochs",
            (240, 60),
            4,
            0.5**0.5,
        ),
        ("Power: one pair is absent, 60 against 60 epochs", (60, 60), 2, 10**0.5),
    ):
        cases.append(("permutation", name, two_conditions, *arguments))
    for null, name, function, *arguments in cases:
        any_at_all, any_link = zip(*repeat(function, N_RUNS, *arguments), strict=True)
        yield null, name, rate(any_at_all), rate(any_link)


def main():
    print_table(("Null", "Case", "Any interaction", "Any link"), rows())


if __name__ == "__main__":
    main()
