"""Rerun the simulations of Ewald (2014), chapter 4, beside the published values.

An argument such as 0.4 does that share of the runs.
"""

import sys

import mne
import numpy as np
from scipy.signal import lfilter

import mne_connect_music as mcm
from common import print_table, rate, repeat
from mne_connect_music.core.spectral.coupling import coherency
from mne_connect_music.core.spectral.gim import gim

from helpers import (
    as_epochs,
    links,
    make_info,
    match,
    point_forward,
    sphere_forward,
    true_links,
)

INFO = make_info()
FORWARD, COARSE = sphere_forward(INFO, 10.0), sphere_forward(INFO, 15.0)
POS, SRC = FORWARD["source_rr"], FORWARD["src"]
BAND = {"fmin": 11, "fmax": 11}
GOLDEN = (5**0.5 - 1) / 2  # steps of it cover a range evenly, however many they are
QUICK = {"n_resamples": 99, "n_bootstraps": 0}


def simulate(n_sources, seed, forward=FORWARD, **options):
    return mcm.simulation.simulate_networks(INFO, forward, n_sources, rng=seed, **options)


def errors(stc, targets):
    """Return the mean distance of the maps' peaks, and their mean EMD, in cm."""
    distance = np.linalg.norm(POS[stc.data.argmax(axis=0)] - targets, axis=1)
    return 100 * distance.mean(), 100 * stc.earth_movers_distance(SRC, targets).mean()


def overfitting():
    rng, mic, ratio = np.random.default_rng(0), [], []
    for n_epochs, size in ((50, 4), (50, 40), (200, 4), (200, 40)):
        epochs = as_epochs(rng.standard_normal((n_epochs, size, 400)))
        mic.append(
            f"{epochs.compute_coupling('mic', fmin=2, fmax=48).get_data().mean():.2f}"
        )
        spectrum = epochs.compute_gim(fmin=2, fmax=48)
        ratio.append(f"{spectrum.gim.mean() / spectrum.bias.mean():.2f}")
    cases = "50 epochs with 4 and 40 channels, then 200"
    yield (
        "4.2A",
        f"MIC of noise: {cases}",
        "grows with channels, falls with epochs",
        ", ".join(mic),
    )
    yield (
        "4.2B",
        "GIM of that noise over its bias",
        "near 1; above it for few epochs",
        ", ".join(ratio),
    )


def invariance(share, seed):
    """Return the relative spread of the GIM and of ImCoh² over random mixings."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((4, 1000))
    noise[1::2] += [lfilter(rng.standard_normal(5), 1, driver) for driver in noise[::2]]
    data = noise.reshape(4, 100, 10).swapaxes(0, 1)
    csd = as_epochs(data).compute_cross_spectra(fmin=20, fmax=20).get_data()
    mixing = rng.standard_normal((2, 50, 2, 2))
    mixing /= np.linalg.norm(
        mixing @ noise.reshape(2, 1, 2, -1), axis=(2, 3), keepdims=True
    )
    mixing = np.dstack([share * mixing[0], (1 - share) * mixing[1]])
    mixed = mixing @ csd @ mixing.mT
    values = gim(mixed.real, mixed.imag), coherency(mixed).imag[:, 0, 1] ** 2
    return [value.std() / value.mean() for value in values]


def spatial_bias(pos, seed):
    epochs = simulate(pos, seed).epochs
    sensors, sums = np.array([ch["loc"][:3] for ch in INFO["chs"]]), []
    for method in ("cimcoh", "imcoh"):
        values = epochs.compute_coupling(method, **BAND).get_data()[..., 0]
        ends = sensors[[values.argmax(axis=1), values.argmin(axis=1)]]
        sums.append(np.linalg.norm(ends - sensors, axis=-1).sum(axis=0).mean())
    return sums[0] / sums[1]


def subspaces(seed):
    truth, out = simulate(2, seed, snr=0.15 + 1.85 * (seed * GOLDEN % 1)), []
    for subspace in ("imcoh", "imag"):
        sources = truth.epochs.apply_sc_music(FORWARD, 2, subspace=subspace, **BAND)
        order = match(sources.pos, truth.pos)[0]
        out.append(errors(sources.stc, truth.pos[order])[1])
        out.append(
            errors(truth.epochs.apply_wedge_scan(FORWARD, sources), truth.pos[order ^ 1])[1]
        )
    return out


def rap_against_sc(n_sources, seed):
    truth, out = simulate(n_sources, seed), []
    for localizer in (mcm.apply_rap_music, mcm.apply_sc_music):
        sources = localizer(truth.epochs, FORWARD, n_sources, **BAND)
        out.append(errors(sources.stc, truth.pos[match(sources.pos, truth.pos)[0]]))
    return out


def four_sources(seed):
    """Return the estimated number, the scalar scores, and the errors of both scans."""
    truth = simulate(4, seed)
    count = truth.epochs.estimate_n_sources(n_resamples=99, rng=seed, **BAND).n_sources
    sources = truth.epochs.apply_sc_music(FORWARD, 4, **BAND)
    order = match(sources.pos, truth.pos)[0]
    back = np.argsort(order)
    scores = truth.epochs.apply_wedge_music(sources).get_data()[back][:, back, 0]
    scans = (mcm.apply_wedge_scan, mcm.apply_mic_scan)
    found = [
        errors(scan(truth.epochs, FORWARD, sources), truth.pos[order ^ 1]) for scan in scans
    ]
    return count, scores[[0, 2], [1, 3]], scores[:2, 2:], found


def wrong_seed(seed):
    truth = simulate(2, seed)
    inward = np.mean(POS, axis=0) - truth.pos[0]
    shifts = np.outer([0, 0.005, 0.01, 0.02, 0.03], inward / np.linalg.norm(inward))
    gain = point_forward(INFO, truth.pos[0] + shifts)["sol"]["data"].reshape(56, -1, 3)
    seeds = mne.EvokedArray(gain @ truth.ori[0], INFO)
    scan = truth.epochs.apply_wedge_scan(FORWARD, seeds, n_sources=2, **BAND)
    return 1e3 * np.linalg.norm(POS[scan.data.argmax(axis=0)] - truth.pos[1], axis=1)


def noise_contrast(seed):
    """Test a difference in noise alone, by Wedge MUSIC and by coherency."""
    first = simulate(2, seed, COARSE, n_epochs=100)
    second = simulate(
        first.pos, seed + 1000, COARSE, ori=first.ori, n_epochs=100, snr=0.5**0.5
    )
    net = first.epochs.find_networks(COARSE, contrast=second.epochs, rng=seed, **QUICK)
    filters = first.epochs.make_nulling_beamformer(COARSE, first.pos, ori=first.ori, **BAND)
    both = [
        filters.apply(part.epochs).compute_coupling(
            "mic", indices=([0], [1]), errors="jackknife", **BAND
        )
        for part in (first, second)
    ]
    difference = both[0].get_data() - both[1].get_data()
    return bool(net.pairs), abs(difference.item()) > 1.96 * np.hypot(
        *(c.attrs["std"] for c in both)
    ).item()


def pair_contrast(seed):
    first = simulate(4, seed, COARSE)
    second = simulate(first.pos[:2], seed + 1000, COARSE, ori=first.ori[:2])
    net = first.epochs.find_networks(COARSE, contrast=second.epochs, rng=seed, **QUICK)
    return links(net, first) == {frozenset((2, 3))}


def complete(seed):
    truth = simulate(4, seed, COARSE)
    scan = truth.epochs.apply_wedge_complete(COARSE, 4, keep_matrix=False, **BAND)
    order, error = match(scan.pos[:2].reshape(4, 3), truth.pos)
    return error.max() < 0.022 and set(map(frozenset, order.reshape(2, 2))) == true_links(
        truth
    )


def rows(part):
    def runs(function, n_runs, *arguments):
        return repeat(function, round(part * n_runs), *arguments)

    yield from overfitting()
    for share in (1.0, 0.5):
        spread = "{:.2f} and {:.2f}".format(*np.mean(runs(invariance, 200, share), axis=0))
        published = "0 and above 0" if share == 1 else "a small advantage for the GIM"
        yield (
            "4.3",
            f"Spread of GIM and ImCoh² over mixings, γ = {share}",
            published,
            spread,
        )
    close = [(-0.01, 0.01, 0.1), (0.01, 0.01, 0.1)]
    for name, pos, published in (("close", close, "0.77"), ("random", 2, "-")):
        ratio = np.mean(runs(spatial_bias, 50, pos))
        yield (
            "4.4",
            f"Spatial bias of cImCoh over ImCoh's, {name} sources",
            published,
            f"{ratio:.2f}",
        )
    emd = np.mean(runs(subspaces, 100), axis=0)
    for k, (name, published) in enumerate((("SC", "4.54, 4.62"), ("Wedge", "5.78, 5.78"))):
        yield (
            "4.5",
            f"EMD of {name} MUSIC with imcoh, imag (cm)",
            published,
            f"{emd[k]:.2f}, {emd[k + 2]:.2f}",
        )
    rap, sc = np.mean(runs(rap_against_sc, 100, 4), axis=0)
    yield (
        "4.7A",
        "EMD of RAP-, SC-MUSIC, 4 sources (cm)",
        "5.9, 5.7",
        f"{rap[1]:.2f}, {sc[1]:.2f}",
    )
    rap, sc = np.mean(runs(rap_against_sc, 100, 3), axis=0)
    yield (
        "4.7B",
        "Error of RAP-, SC-MUSIC, 3 sources (cm)",
        "only SC-MUSIC separates them",
        f"{rap[0]:.2f}, {sc[0]:.2f}",
    )
    counts, coupled, others, scans = zip(*runs(four_sources, 100), strict=True)
    yield (
        "4.8",
        "Four sources are counted as four",
        "in the one example",
        rate(np.equal(counts, 4)),
    )
    for name, published, scores in (
        ("coupled", "25 and 41", coupled),
        ("other", "1.05 to 2.10", others),
    ):
        yield (
            "Table 4.1",
            f"Scores of {name} pairs, quartiles",
            published,
            "{:.3g}, {:.3g}, {:.3g}".format(*np.percentile(scores, [25, 50, 75])),
        )
    error = ", ".join(f"{value:.0f}" for value in np.mean(runs(wrong_seed, 50), axis=0))
    yield (
        "4.11",
        "Error for a seed 0, 5, 10, 20, 30 mm off (mm)",
        "little up to 10 mm, then linear",
        error,
    )
    wedge, mic = np.mean(scans, axis=0)
    for k, (name, published) in enumerate((("Error", "6.69, 7.06"), ("EMD", "5.63, 6.02"))):
        yield (
            "4.13",
            f"{name} of Wedge, MIC scans (cm)",
            published,
            f"{wedge[k]:.2f}, {mic[k]:.2f}",
        )
    wedge, mic = zip(*runs(noise_contrast, 40), strict=True)
    yield (
        "4.14",
        "Noise alone gives a difference: Wedge MUSIC",
        "no, in the one example",
        rate(wedge),
    )
    yield (
        "4.14",
        "Noise alone gives a difference: MIC",
        "yes, in the one example",
        rate(mic),
    )
    yield (
        "4.15",
        "Only the pair that differs is found",
        "in the one example",
        rate(runs(pair_contrast, 40)),
    )
    yield (
        "4.16",
        "The complete search's two best pairs are true",
        "in the one example",
        rate(runs(complete, 10)),
    )


def main(part=1.0):
    print_table(("Figure", "Measure", "Published", "Here"), rows(part))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
