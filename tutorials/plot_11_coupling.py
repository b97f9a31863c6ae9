"""
Coupling between channels, groups and regions
=============================================

Volume conduction makes channels coherent without any interaction, but never with a time
lag. All measures here use only the lagged part.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_connect_music as mcm

mne.set_log_level("warning")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 100.0, "eeg").set_montage("fsaverage_1005")
forward = mcm.make_template_forward(info, spacing="ico3")
true_pos = [(-0.04, 0.02, 0.095), (0.04, 0.02, 0.095)]
truth = mcm.simulation.simulate_networks(info, forward, true_pos, snr=1.5, rng=0)
epochs = truth.epochs.set_eeg_reference(projection=True).apply_proj()

# %%
# Between channels
# ----------------
# The left source drives the right one. Each small head shows one electrode's imaginary
# coherency with all others. Even two sources give a pattern that is hard to read.

imcoh = epochs.compute_coupling("imcoh", fmin=11, fmax=11)
mcm.viz.plot_head_in_head(imcoh, epochs.info)

# %%
# Between groups
# --------------
# MIM sums the interaction between two groups, however their channels are mixed. It is above
# zero even for noise, so ask for its bias and its error.

left = [name for name in names if name[-1] in "35"]
right = [name for name in names if name[-1] in "46"]
options = {"indices": ([left], [right]), "fmin": 3, "fmax": 25}
mim = epochs.compute_coupling("mim", bias=True, errors="jackknife", **options)

value, std = mim.get_data()[0], mim.attrs["std"][0]
_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
ax.plot(mim.freqs, value, label="MIM ± 2 errors")
ax.fill_between(mim.freqs, value - 2 * std, value + 2 * std, alpha=0.3)
ax.plot(mim.freqs, mim.attrs["bias"][0], "k--", label="Bias")
ax.set(xlabel="Frequency (Hz)", ylabel="MIM")
ax.legend()

# %%
# MIC finds the two mixtures of channels that are coupled most. With all channels as one
# group, its patterns span the topographies of the coupled sources. ``n_dims`` keeps it from
# fitting noise.

mic = epochs.compute_coupling("mic", fmin=11, fmax=11, n_dims=10)
_, axes = plt.subplots(1, 2, figsize=(5, 2.8), layout="constrained")
for ax, pattern, side in zip(axes, mic.attrs["patterns"], ("Seed", "Target"), strict=True):
    mne.viz.plot_topomap(pattern[0, :, 0], epochs.info, axes=ax, show=False)
    ax.set_title(f"{side} pattern")
print(f"MIC = {mic.get_data().item():.2f}")

# %%
# Between regions
# ---------------
# Any of MNE's beamformers or inverse operators can take the data to labels or voxels. Here
# the regions are the voxels around the two sources and around two other places. Those are
# far away: filters leak, so a region next to a source would share its coupling.

centers = np.vstack([truth.pos, [(-0.03, -0.06, 0.05), (0.03, 0.08, 0.05)]])
distance = np.linalg.norm(forward["source_rr"] - centers[:, None], axis=-1)
regions = [np.flatnonzero(row < 0.015) for row in distance]
filters = mne.beamformer.make_dics(
    epochs.info, forward, epochs.compute_cross_spectra(fmin=11, fmax=11)
)
between = mcm.compute_source_coupling(
    epochs, filters, forward["src"], regions, fmin=11, fmax=11, n_signals=1
)
print(between.get_data("dense")[..., 0].round(2))
