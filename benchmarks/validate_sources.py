"""Read coupling, direction and region matrices off patches that are planted in real EEG.

Name ``measures``, ``direction``, ``matrix`` or ``signs`` to run only that part.
"""

import os
import sys
from functools import cache
from pathlib import Path

import mne
import numpy as np
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs
from scipy.signal import butter, hilbert, sosfiltfilt

import mne_connect_music as mcm
from common import print_table, repeat
from mne_connect_music.adapters.head.anatomy import to_mni
from mne_connect_music.adapters.head.grid import SourceGrid
from mne_connect_music.core.spectral.coupling import phase_slope
from mne_connect_music.core.spectral.direction import pooled_slope
from mne_connect_music.core.spectral.spectra import remove_trend
from mne_connect_music.core.stats.p_values import jackknife_error

from planting import SUBJECTS, alpha_amplitude, distances, read_epochs
from stand_ins import as_epochs, draw_links, recording, stretches

FOLDER = Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"])
N_EPOCHS = 100
FREQS = np.fft.rfftfreq(N_EPOCHS * 320, 1 / 160)
BINS = np.arange(161) / 2
MEASURES = ("wPLI", "Envelope correlation", "Phase-amplitude")


@cache
def forward():
    return mcm.make_template_forward(read_epochs(FOLDER, 1).info, spacing="ico3")


@cache
def cleaning(subject):
    """Inspect an aligned recording once, for all that is cut from it."""
    epochs = as_epochs(FOLDER, recording(FOLDER, subject)[::3])
    return {
        "align": False,
        "clean": epochs.measure_links(forward(), [], align=False).quality,
    }


@cache
def eloreta():
    """Return the atlas's labels, and the matrix that gives MNE's time courses of them."""
    src = forward()["src"]
    labels = mne.read_labels_from_annot(
        src[0]["subject_his_id"], subjects_dir=mcm.make_template_subject()
    )
    identity = mne.EvokedArray(np.eye(64), read_epochs(FOLDER, 1).info)
    identity.set_eeg_reference(projection=True)
    inverse = mne.minimum_norm.make_inverse_operator(
        identity.info, forward(), mne.make_ad_hoc_cov(identity.info), depth=None
    )
    stc = mne.minimum_norm.apply_inverse(identity, inverse, 1 / 9, "eLORETA", "normal")
    return labels, mne.extract_label_time_course(stc, labels, src, mode="mean_flip")


def nearest_labels(mni):
    labels, _ = eloreta()
    apart = [np.linalg.norm(label.pos - mni[:, None], axis=-1).min(1) for label in labels]
    return np.argmin(apart, axis=0)


def noise(rng, shape):
    series = np.fft.irfft(shape * np.fft.rfft(rng.standard_normal(N_EPOCHS * 320)))
    return series / series.std()


def plant(case, link, rng):
    """Give the two sources' signals, in units of the recording's alpha amplitude."""
    narrow = 1 / np.sqrt(1 + (FREQS - link.freq) ** 4)
    shape = narrow
    if case == "broad":  # pink from 4 to 45 Hz
        shape = (FREQS > 1) * (FREQS < 45) / np.sqrt(np.maximum(FREQS, 4))
    first, second = noise(rng, shape), noise(rng, shape)
    slow = [np.exp(0.6 * noise(rng, FREQS < 0.5) - 0.6**2) for _ in range(2)]
    if case in ("lagged", "broad"):
        late = np.fft.irfft(np.fft.rfft(first) * np.exp(-2j * np.pi * FREQS * link.lag))
        share = rng.uniform(0.6, 0.85)
        second = share * late + np.sqrt(1 - share**2) * second
    elif case == "envelopes":
        first, second = first * slow[0], second * slow[0]
    elif case.endswith("gamma"):
        gamma = noise(rng, np.abs(FREQS - 35) < 2) * (1 + np.cos(np.angle(hilbert(first))))
        second = (0.5 if case == "weak gamma" else 1) * gamma / gamma.std()
    elif case == "loud":
        gamma = [noise(rng, np.abs(FREQS - 35) < 12) for _ in range(2)]
        first, second = 4 * (np.array([first, second]) * slow + 0.5 * np.array(gamma))
    size = {"nothing": 0, "broad": 2}.get(case, 1)
    return size * np.reshape([first, second], (2, N_EPOCHS, 320)).swapaxes(0, 1)


def draw(seed):
    """Choose a stretch of a recording, and two patches in different regions."""
    rng, subject = np.random.default_rng([25, seed]), SUBJECTS[seed % 4]
    data = stretches(FOLDER, subject, N_EPOCHS)[seed // 4 % 3]
    (link,) = draw_links(FOLDER, 1, rng)
    while len(set(nearest_labels(link.mni))) < 2:
        (link,) = draw_links(FOLDER, 1, rng)
    fields = alpha_amplitude(data[::4]) * link.fields
    return link, subject, rng, lambda case: data + fields @ plant(case, link, rng)


def extract(data, where, subject, **band):
    return mcm.extract_source_epochs(
        as_epochs(FOLDER, data),
        forward(),
        where,
        coord_frame="mni",
        **band,
        **cleaning(subject),
    ).get_data()


def measure(name, signals):
    """Measure between the channels 0 and 1, 2 and 3, and 4 and 5."""
    seeds, targets = np.array([0, 2, 4]), np.array([1, 3, 5])
    signals = signals / signals.std(axis=(0, 2), keepdims=True)
    if name == "wPLI":
        return spectral_connectivity_epochs(
            signals, method="wpli", indices=(seeds, targets), sfreq=160, fmin=8, fmax=13
        ).get_data().mean(axis=1)  # fmt: skip
    if name == "Envelope correlation":  # of the whole stretch, since envelopes are slow
        band = butter(4, (8, 13), "bandpass", fs=160, output="sos")
        whole = sosfiltfilt(band, np.hstack(signals))
        return envelope_correlation(whole[None]).get_data("dense")[0, seeds, targets, 0]
    import pybispectra

    # A few bursts of muscle would decide a third moment.
    peaks = np.abs(np.diff(signals)).max(axis=-1)
    signals = signals[(peaks < 3 * np.median(peaks, axis=0)).all(axis=1)]
    z, freqs = pybispectra.compute_fft(signals, 160, 320, window="hanning", verbose=False)
    pac = pybispectra.PAC(z, freqs, 160, verbose=False)
    indices = tuple(tuple(side.tolist()) for side in (seeds, targets))
    pac.compute(indices, f1s=(9, 12), f2s=(33, 37), antisym=True, norm=True)
    return np.nanmean(pac.results.get_results(), axis=(1, 2))


CASES = {
    "nothing": MEASURES,
    "lagged": MEASURES[:1],
    "envelopes": MEASURES[1:2],
    "weak gamma": MEASURES[2:],
    "loud": MEASURES,
    "gamma": MEASURES[2:],
}


def measures_once(seed):
    link, subject, _, make = draw(seed)
    labels, kernel = eloreta()
    rows, found = nearest_labels(link.mni), {}
    for case, names in CASES.items():
        data, signals = make(case), {}
        for name in names:
            if (fmax := 40 if name == "Phase-amplitude" else 13) not in signals:
                ours = [
                    extract(data, where, subject, fmin=8, fmax=fmax)
                    for where in (link.mni, [labels[k].name for k in rows])
                ]
                signals[fmax] = np.hstack([*ours, kernel[rows] @ data])
            found[case, name] = measure(name, signals[fmax])
    return found


def measures():
    runs = repeat(measures_once, 20)
    for case, name in sorted(runs[0], key=lambda key: MEASURES.index(key[1])):
        values = np.array([run[case, name] for run in runs])
        limits = np.max([run["nothing", name] for run in runs], axis=0)
        cells = (
            f"at most {limit:.2f}"
            if case == "nothing"
            else f"{np.sum(own > limit)} ({np.median(own):.2f})"
            for own, limit in zip(values.T, limits, strict=True)
        )
        yield name, case, *cells


def net_granger(autocov, angles):
    """Return Geweke's causality from 0 to 1 less that from 1 to 0, at these frequencies.

    The model solves the Yule-Walker equations of (..., 1 + n_lags, 2, 2) autocovariances.
    """
    n_lags = autocov.shape[-3] - 1
    lags = np.arange(n_lags)
    both = np.concatenate([autocov[:, :0:-1].mT, autocov], axis=1)
    toeplitz = both[:, lags - lags[:, None] + n_lags].swapaxes(2, 3)
    past = autocov[:, 1:].swapaxes(1, 2).reshape(-1, 2, 2 * n_lags)
    model = np.linalg.solve(toeplitz.reshape(-1, 2 * n_lags, 2 * n_lags), past.mT).mT
    cov = (autocov[:, 0] - model @ past.mT)[..., None]
    turns = np.exp(-1j * np.outer(lags + 1, angles))
    a = np.eye(2)[..., None] - model.reshape(-1, 2, n_lags, 2).mT @ turns

    def causality(j, i):
        own = (
            cov[:, i, i]
            * np.abs(a[:, j, j] - a[:, i, j] * cov[:, i, j] / cov[:, i, i]) ** 2
        )
        rest = cov[:, j, j] - cov[:, i, j] ** 2 / cov[:, i, i]
        return np.log1p(rest * np.abs(a[:, i, j]) ** 2 / own).mean(axis=-1)

    return causality(0, 1) - causality(1, 0)


def reversed_granger(z, low, high, n_lags):
    """Give time-reversed Granger causality in 8-13 Hz, over its jackknife error.

    As in mne-connectivity, the model sees the spectrum from ``low`` to ``high``. That
    package has no error bars, and a jackknife of its calls would take an hour.
    """
    used = (BINS >= low) & (BINS <= high)
    each = (z[used].mT @ z[used].conj()).reshape(used.sum(), -1, 4).swapaxes(0, 1)
    csd = each.sum(axis=0) - np.r_[0 * each[:1], each]
    angles = (np.arange(used.sum()) + 0.5) * np.pi / used.sum()
    autocov = (np.exp(1j * np.outer(np.arange(n_lags + 1), angles)) @ csd).real
    autocov = autocov.reshape(len(csd), -1, 2, 2)
    band = angles[(BINS[used] >= 8) & (BINS[used] <= 13)]
    values = net_granger(autocov, band) - net_granger(autocov.mT, band)
    return values[0] / jackknife_error(values[1:])


def direction_once(case, seed):
    link, subject, _, make = draw(seed)
    signals = remove_trend(extract(make(case), link.mni, subject))
    z = (
        np.fft.rfft(signals * np.hanning(320)).transpose(2, 0, 1)[:, :, None]
        / signals.std()
    )
    units = np.arange(N_EPOCHS)
    slopes = (
        pooled_slope(z, BINS, units, (8, 13), hann=True),
        phase_slope(z[(BINS >= 8) & (BINS <= 13)], units),
    )
    return [
        *(value[0, 1] / error[0, 1] for value, error in slopes),
        reversed_granger(z, 0.5, 40, 20),
        reversed_granger(z, 5, 16, 6),
    ]


def direction():
    cases = {"Narrow-band": "lagged", "Broad-band": "broad", "No lag": "envelopes"}
    for name, case in cases.items():
        scores = np.transpose(repeat(direction_once, 60, case))
        yield name, *(f"{sum(s > 2)} / {sum(s < -2)} / {sum(abs(s) <= 2)}" for s in scores)


def matrix_once(case, seed):
    link, subject, _, make = draw(seed)
    found = as_epochs(FOLDER, make(case)).compute_source_coupling(
        forward(), n_resamples=59, rng=seed, **cleaning(subject)
    )
    table = found.to_data_frame()
    centres = to_mni(SourceGrid.from_forward(forward()), found.attrs["positions"])
    first = centres[[found.names.index(table[f"region_{end}"][0]) for end in (0, 1)]]
    error = distances(first, link.mni).item() if table["stands_out"][0] else np.inf
    return sum(table["p_value"] <= 0.05), table["stands_out"].sum(), error


def matrix():
    for name, case in {"As recorded": "nothing", "A lagged pair": "lagged"}.items():
        *counts, error = np.transpose(repeat(matrix_once, 12, case))
        spread = (
            "{:.0f} ({:.0f} to {:.0f})".format(*np.percentile(c, [50, 0, 100]))
            for c in counts
        )
        yield name, *spread, sum(error <= 0.04)


def signs():
    """Compare the atlas's signals of a stretch, extracted alone and with the next."""
    for subject in SUBJECTS:
        data = recording(FOLDER, subject)
        alone, joined = (
            np.diff(np.hstack(extract(part, None, subject)[:N_EPOCHS]))
            for part in (data[:N_EPOCHS], data[: 2 * N_EPOCHS])
        )
        r = np.diag(np.corrcoef(alone, joined), len(alone))
        yield subject, f"{np.median(r):.2f}", sum(r < 0)


def main():
    rules = ("Pooled slope", "PSI", "Granger, 0.5-40 Hz", "Granger, 5-16 Hz")
    parts = {
        "measures": (("Measure", "Planted", "Places", "Regions", "eLORETA"), measures),
        "direction": (("Right / wrong / unclear", *rules), direction),
        "matrix": (("", "Significant", "Standing out", "First within 4 cm"), matrix),
        "signs": (("Subject", "Median correlation", "Signs that changed"), signs),
    }
    for name in sys.argv[1:] or parts:
        print_table(parts[name][0], parts[name][1]())


if __name__ == "__main__":
    main()
