"""
Time courses of correlated sources
==================================

An LCMV beamformer minimises its output. If another source is correlated with its target,
it lets that one in with the opposite sign, and the two cancel. The nulling beamformer
forbids this.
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
forward = mne.convert_forward_solution(forward, force_fixed=True)

# %%
# Two sources carry nearly the same rhythm, 20 nAm in size.

rng = np.random.default_rng(0)
wanted = np.array([(-0.05, 0.02, 0.08), (0.05, 0.02, 0.08)])
voxels = np.linalg.norm(forward["source_rr"] - wanted[:, None], axis=-1).argmin(axis=1)
times = np.arange(100) / 100
phases = rng.uniform(0, 2 * np.pi, (80, 1, 1)) + np.array([[0], [0.15]])
signals = 2e-8 * np.sin(2 * np.pi * 10 * times + phases)
data = forward["sol"]["data"][:, voxels] @ signals
data += 0.3 * data.std() * rng.standard_normal(data.shape)
epochs = mne.EpochsArray(data, info, baseline=(None, None))
epochs.set_eeg_reference(projection=True).apply_proj()

# %%
# Give the beamformer found sources, or positions. It returns epochs with one channel for
# each source, which the rest of MNE accepts.

beamformer = epochs.make_nulling_beamformer(forward, forward["source_rr"][voxels])
nulled = beamformer.apply(epochs)

cov = mne.compute_covariance(epochs)
lcmv = mne.beamformer.make_lcmv(epochs.info, forward, cov, weight_norm=None)
(cancelled,) = mne.beamformer.apply_lcmv_epochs(epochs[0], lcmv)

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.plot(times, 1e9 * signals[0, 0], color="0.75", lw=4, label="True")
ax.plot(times, 1e9 * nulled.get_data()[0, 0], label="Nulling")
ax.plot(times, 1e9 * cancelled.data[voxels[0]], label="LCMV")
ax.set(xlabel="Time (s)", ylabel="Left source (nAm)", ylim=(-28, 38))
ax.legend(ncols=3, loc="upper center")

# %%
# Check the gain
# --------------
# Each filter has a gain of 1 at its source and 0 at the other. The rest of the brain leaks
# in, as the map shows.

print(beamformer.gain().data[voxels].round(6))
beamformer.plot()
