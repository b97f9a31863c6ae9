"""Give the same networks, seen through a wrong head model, to MNE's own methods.

The peers are told that there are four sources. Their links are the pairs whose imaginary
coherency, from mne-connectivity, passes a Bonferroni-corrected z-test.
"""

import sys
from contextlib import suppress

import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs
from scipy.stats import norm

import mne_connect_music as mcm
from common import print_table, repeat

from helpers import make_info, match, other_head, sphere_forward, true_links

N_RUNS = 40
INFO = make_info()
FORWARD = sphere_forward(INFO, 10.0)
POS = FORWARD["source_rr"]
BAND = {"fmin": 10, "fmax": 12}


def coupled(signals):
    pairs = np.triu_indices(signals.shape[1], 1)
    coherency = spectral_connectivity_epochs(
        signals,
        method="cohy",
        indices=pairs,
        sfreq=100,
        mode="fourier",
        fmin=10.5,
        fmax=11.5,
    ).get_data()[:, 0]
    z = np.abs(coherency.imag) / np.sqrt((1 - coherency.real**2) / (2 * len(signals)))
    return np.transpose(pairs)[z > norm.isf(0.025 / max(len(z), 1))]


def at_peaks(power, filters, epochs):
    """Take the four highest peaks, and the strongest orientation at each."""
    stc = mne.VolSourceEstimate(power[:, None], [FORWARD["src"][0]["vertno"]], 0, 1)
    voxels = stc.find_peaks(FORWARD["src"], n_peaks=4)["index"].to_numpy()
    real = epochs.compute_cross_spectra(**BAND).mean().get_data().real
    ori = np.linalg.eigh(filters[voxels] @ real @ filters[voxels].mT)[1][..., -1]
    weights = np.einsum("so,soc->sc", ori, filters[voxels])
    return POS[voxels], coupled(weights @ epochs.get_data()) if len(voxels) > 1 else []


def ours(epochs):
    net = epochs.find_networks(FORWARD, n_resamples=99, n_bootstraps=40, rng=0)
    return net.sources.pos, net.pairs


def rap_music(epochs):
    passed = np.hstack(epochs.copy().filter(10, 12, method="iir").get_data())
    cov = mne.make_ad_hoc_cov(epochs.info)
    evoked = mne.EvokedArray(passed, epochs.info)
    for count in (4, 3, 2, 1):
        with suppress(ValueError):  # MNE fails if it finds one voxel twice
            dipoles = mne.beamformer.rap_music(evoked, FORWARD, cov, count)
            break
    pos, ori = (np.array([getattr(d, name)[0] for d in dipoles]) for name in ("pos", "ori"))
    voxels = np.linalg.norm(POS[:, None] - pos, axis=-1).argmin(axis=0)
    fields = np.vecdot(FORWARD["sol"]["data"].reshape(56, -1, 3)[:, voxels], ori)
    return pos, coupled(np.linalg.pinv(fields - fields.mean(axis=0)) @ epochs.get_data())


def dics(epochs):
    csd = epochs.compute_cross_spectra(**BAND).mean()
    filters = mne.beamformer.make_dics(
        epochs.info, FORWARD, csd, pick_ori="max-power", weight_norm="unit-noise-gain"
    )
    power = mne.beamformer.apply_dics_csd(csd, filters)[0].data[:, 0]
    return at_peaks(
        power, (filters["weights"][0] @ filters["whitener"]).real[:, None], epochs
    )


def eloreta(epochs):
    cov = mne.make_ad_hoc_cov(epochs.info)
    inverse = mne.minimum_norm.make_inverse_operator(epochs.info, FORWARD, cov, depth=None)
    identity = mne.EvokedArray(np.eye(56), epochs.info)
    filters = mne.minimum_norm.apply_inverse(
        identity, inverse, 0.01, "eLORETA", "vector"
    ).data
    real = epochs.compute_cross_spectra(**BAND).mean().get_data().real
    return at_peaks(np.sum((filters @ real) * filters, axis=(1, 2)), filters, epochs)


METHODS = {
    "`find_networks`": ours,
    "MNE's RAP-MUSIC": rap_music,
    "DICS": dics,
    "eLORETA": eloreta,
}
if "--alone" in sys.argv:  # without the other methods
    METHODS = dict(list(METHODS.items())[:1])
CASES = {
    "Two pairs": {},
    "Two pairs, SNR 1": {"snr": 1.0},
    "Two pairs, SNR 15": {"snr": 15.0},
    "Two pairs, 30 epochs": {"n_epochs": 30},
    "Two pairs among four louder sources": {"louder": True},
    "Four sources, no coupling": {"pairs": []},
}


def one_run(options, seed):
    rng = np.random.default_rng(seed)
    head, options = other_head(INFO, rng), dict(options)
    louder = options.pop("louder", False)
    truth = mcm.simulation.simulate_networks(INFO, head, 4, rng=rng, **options)
    if louder:
        more = mcm.simulation.simulate_networks(
            INFO, head, 4, pairs=[], snr=np.inf, rng=rng
        )
        truth.epochs.get_data(copy=False)[:] += 2 * more.epochs.get_data()
    epochs = truth.epochs.set_eeg_reference(projection=True).apply_proj()
    out = []
    for method in METHODS.values():
        pos, pairs = method(epochs)
        distance = np.linalg.norm(pos[:, None] - truth.pos, axis=-1)
        nearest = np.where(distance.min(axis=1) < 0.03, distance.argmin(axis=1), -1)
        right = {frozenset(nearest[list(pair)]) for pair in pairs} & true_links(truth)
        out.append((match(pos, truth.pos)[1], len(right), len(pairs) - len(right)))
    return out, len(truth.pairs)


def rows():
    for case, options in CASES.items():
        runs, n_true = zip(*repeat(one_run, N_RUNS, options), strict=True)
        for name, results in zip(METHODS, zip(*runs, strict=True), strict=True):
            errors, right, wrong = zip(*results, strict=True)
            errors = np.concatenate(errors)
            exact = np.mean(np.equal(right, n_true) & np.equal(wrong, 0))
            error = f"{1e3 * np.median(errors):.1f} mm" if len(errors) > N_RUNS else "-"
            located = f"{np.sum(errors < 0.03) / (4 * N_RUNS):.0%}"
            yield (
                case,
                name,
                located,
                error,
                f"{sum(right)} of {sum(n_true)}",
                sum(wrong),
                f"{exact:.0%}",
            )


def main():
    header = (
        "Case",
        "Method",
        "Sources within 3 cm",
        "Median error",
        "Right links",
        "Wrong links",
        "Runs all right",
    )
    print_table(header, rows())


if __name__ == "__main__":
    main()
