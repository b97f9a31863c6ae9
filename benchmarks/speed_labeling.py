"""Time post-hoc labeling and a decoder sweep, each beside the plain way in MNE.

The recording is an hour of simulated noise on 64 channels at 160 Hz. The baselines
would take hours, so they run on a part of the work and are scaled up.
"""

import resource
import sys
import time

import mne
import numpy as np
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import mne_connect_music as mcm

N_SOURCES = 2000


def make_recording():
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 160.0, "eeg").set_montage("fsaverage_1005")
    forward = mcm.make_template_forward(info)
    rng = np.random.default_rng(0)
    regions = [
        mne.Label(np.sort(rng.choice(part["vertno"], N_SOURCES // 2, False)), hemi=hemi)
        for part, hemi in zip(forward["src"], ("lh", "rh"), strict=True)
    ]
    forward = mne.forward.restrict_forward_to_label(forward, regions)
    gain = forward["sol"]["data"].astype(float)
    cov = gain @ gain.T / np.mean(np.sum(gain**2, axis=1)) + 0.05 * np.eye(64)
    data = 5e-6 * np.linalg.cholesky(cov) @ rng.standard_normal((64, 3600 * 160))
    return mne.io.RawArray(data, info), forward


def peak_memory():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def time_source_envelopes(raw, filters):
    """Filter, project and take each source's envelope, for a share of the sources."""
    start = time.perf_counter()
    data = raw.copy().filter(8, 12, method="iir").get_data()
    shared = time.perf_counter() - start
    start = time.perf_counter()
    power = np.abs(signal.hilbert(filters[:40] @ data)) ** 2
    power.reshape(40, -1, 160).mean(axis=-1)
    return shared + (time.perf_counter() - start) * len(filters) / 40


def time_mne_csp(result, n_epochs):
    """Cross-validate one configuration with MNE's CSP, from the epochs."""
    model = make_pipeline(
        mne.decoding.CSP(2, component_order="alternate", rank={"eeg": 63}),
        LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"),
    )
    data, classes = result.epochs.get_data(copy=False), result.to_classes().iloc[:, 0]
    folds = [(known[:n_epochs], test) for known, test in KFold(5).split(data)]
    start = time.perf_counter()
    cross_val_score(model, data, classes, cv=folds, scoring="roc_auc", error_score="raise")
    return time.perf_counter() - start


def main():
    mne.set_log_level("error")
    raw, forward = make_recording()
    start = time.perf_counter()
    result = mcm.make_posthoc_labels(raw, fmin=8, fmax=12, method="mne", forward=forward)
    labelling, memory = time.perf_counter() - start, peak_memory()
    assert result.labels.shape[1] == N_SOURCES
    envelopes = time_source_envelopes(raw, result.filters)

    sizes = [50, 200, 500, 1000, 2880]
    start = time.perf_counter()
    scores = mcm.sweep_decoders(
        result.select(n_sources=20, rng=0),
        ["spoc", "csp"],
        n_epochs=sizes,
        noise=[0, 0.1, 0.2, 0.4, 0.6],
        n_per_tertile=None,
        n_jobs=2,
        rng=0,
    )
    sweeping = time.perf_counter() - start
    refitting = time_mne_csp(result, round(np.mean(sizes))) * len(scores) / 2

    print("| Task | This package | Baseline, scaled up |")
    print("|---|---|---|")
    print(
        f"| Label {len(result.labels)} epochs for {N_SOURCES} anatomical sources "
        f"| {labelling:.1f} s; {memory:.2f} GB peak for the whole process "
        f"| {envelopes:.0f} s for each source's envelope; "
        f"{16e-9 * N_SOURCES * raw.n_times:.0f} GB if held at once |"
    )
    print(
        f"| Sweep {len(scores)} SPoC and CSP configurations, 5 folds, {sizes[0]} to "
        f"{sizes[-1]} training epochs, 2 processes | {sweeping:.1f} s "
        f"| {refitting:.0f} s for as many runs of `mne.decoding.CSP`, on 2 cores |"
    )


if __name__ == "__main__":
    main()
