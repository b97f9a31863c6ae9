"""
Source signals for MNE and its neighbours
=========================================

``extract_source_epochs`` gives aligned and cleaned time courses as ordinary epochs. Here
they go through MNE, mne-connectivity and PyBispectra (``pip install pybispectra``).
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs
from pybispectra import PAC, compute_fft
from scipy.signal import hilbert

import mne_connect_music as mcm

mne.set_log_level("warning")
(path,) = mne.datasets.eegbci.load_data(1, [4], update_path=False)
raw = mne.io.read_raw(path, preload=True).crop(0, 120)
mne.datasets.eegbci.standardize(raw)
raw.set_montage("fsaverage_1005")
raw = mcm.estimate_channel_delays(raw).apply(raw)  # so that we can add signals on one clock
forward = mcm.make_template_forward(raw.info, spacing="ico3")

# %%
# A known truth in real EEG
# -------------------------
# Source 0 has an alpha rhythm. Source 1 follows it by 25 ms. Source 2 shares only its slow
# envelope. Source 3 has a gamma rhythm whose amplitude follows the phase of source 0.

rng = np.random.default_rng(0)


def rhythm(low, high):
    series = mne.filter.filter_data(rng.standard_normal(raw.n_times), 160, low, high)
    return series / series.std()


alpha, envelope = rhythm(8, 13), np.exp(0.6 * rhythm(None, 0.3))
moments = [
    alpha * envelope,
    0.8 * np.roll(alpha, 4) + 0.6 * rhythm(8, 13),
    rhythm(8, 13) * envelope,
    0.5 * rhythm(33, 37) * (1 + np.cos(np.angle(hilbert(alpha)))),
]
places = [(-0.045, 0, 0.1), (0.045, 0, 0.1), (0, -0.06, 0.075), (-0.03, 0.075, 0.08)]
voxels = np.linalg.norm(forward["source_rr"] - np.c_[places][:, None], axis=-1).argmin(1)
fields = forward["sol"]["data"][:, 3 * voxels + 2]
added = 20e-6 * fields / np.abs(fields).max(axis=0) @ moments
raw.apply_function(lambda data: data + added, channel_wise=False)
epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)

# %%
# Extract the signals
# -------------------
# In place of positions, give a result of ``find_networks``, names of regions, or nothing
# for the whole atlas. The band only tunes the filters. Let it cover your rhythms.

sources = epochs.extract_source_epochs(forward, places, fmin=8, fmax=40)
print(sources.ch_names)
print(sources.info["description"])

# %%
# Time and frequency
# ------------------
# In one epoch, the gamma of source 3 comes in bursts.

power = sources[0].compute_tfr("morlet", np.arange(6, 50), n_cycles=3, average=True)
power.plot([3], title=sources.ch_names[3], vlim=(0, None), cmap="Reds")

# %%
# Four kinds of coupling
# ----------------------
# Granger causality gets a wide spectrum, and is read in the band. Its net flow, less the
# same for data that are reversed in time, is positive where the seed leads.

seeds, targets = [0, 0, 0], [1, 2, 3]
wpli = spectral_connectivity_epochs(
    sources, method="wpli", indices=(seeds, targets), fmin=8, fmax=13, faverage=True
)
both_ways = np.c_[seeds + targets], np.c_[targets + seeds]
gc, gc_reversed = spectral_connectivity_epochs(
    sources, method=["gc", "gc_tr"], indices=both_ways, fmin=3, fmax=45, gc_n_lags=15
)
in_band = np.abs(np.array(gc.freqs) - 10.5) <= 2.5
flow = (gc.get_data() - gc_reversed.get_data())[:, in_band].mean(axis=1)

# Envelopes are slow, so join the epochs, which follow each other here.
band = mne.filter.filter_data(np.hstack(sources.get_data()), 160, 8, 13)
envelopes = envelope_correlation(band[None], orthogonalize="pairwise").get_data("dense")

z, freqs = compute_fft(1e9 * sources.get_data(), 160, 320, verbose=False)
pac = PAC(z, freqs, 160, verbose=False)
pac.compute(((0, 0, 0), (1, 2, 3)), f1s=(9, 12), f2s=(33, 37), antisym=True)

values = {
    "wPLI": wpli.get_data()[:, 0],
    "Time-reversed Granger": flow[:3] - flow[3:],
    "Envelope correlation": envelopes[0, seeds, targets, 0],
    "Phase-amplitude (a.u.)": pac.results.get_results().mean(axis=(1, 2)),
}
_, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for ax, (name, value) in zip(axes, values.items(), strict=True):
    ax.bar(["1\nlag", "2\nenvelope", "3\ngamma"], value)
    ax.set(title=name, xlabel="Source 0 with source")
plt.show()

# %%
# Which of these resist volume conduction?
# ----------------------------------------
# No filter is perfect, so each signal holds some of the others. That, and chance, are the
# lower bars above.
#
# - **wPLI** and **time-reversed Granger causality** stay at chance for any mixture of
#   independent sources. Coherence, phase locking and plain Granger causality do not.
# - **Orthogonalised envelope correlation** resists a single leaking source, but not every
#   mixture of several. It also rises with a lag, as for source 1. Plain envelope
#   correlation does not resist.
# - **Phase-amplitude coupling** between two places resists only when it is antisymmetrised.
#   Otherwise one source with its own coupling, or a rhythm that is no sine, passes for two.
# - **Time-frequency power** does not: a loud source shows in its neighbours.
#
# None of them can tell a coupled source from a neighbour that picks it up.
# :doc:`/validation` compares these signals with MNE's label time courses.
