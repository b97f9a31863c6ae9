"""
Which interactions differ between conditions?
=============================================

A contrast reports the links that differ, and tests them by permuting the epochs. It seeks
them in the difference between the conditions, and among the links of both together. A
difference in noise alone is not mistaken for one in interaction.
"""

# %%
import mne

import mne_connect_music as mcm

mne.set_log_level("warning")
paths = mne.datasets.eegbci.load_data(1, [4, 6, 8, 10, 12, 14], update_path=False)
raw = mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])
mne.datasets.eegbci.standardize(raw)
raw.set_montage("fsaverage_1005")
raw.annotations.rename({"T0": "rest", "T1": "imagery", "T2": "imagery"})
forward = mcm.make_template_forward(raw.info, spacing="ico3")

# %%
# Imagined movement against rest
# ------------------------------
# Each trial lasts 4 s. We cut it into segments of 1 s, which stay together when trials are
# permuted. The cue evokes a response with lags of its own, so we subtract that.

epochs = mne.Epochs(
    raw, event_id=["imagery", "rest"], tmin=-4, tmax=4, baseline=None, preload=True
)
options = {
    "fmin": 8,
    "fmax": 14,
    "freq": "band",
    "segment_duration": 1.0,
    "subtract_evoked": True,
}
options |= {"n_resamples": 200, "n_bootstraps": 50, "rng": 0}
net = epochs.find_networks(
    forward, contrast=("imagery", "rest"), tmin=0.5, tmax=4, **options
)
print(net)
mcm.viz.plot_null(net, "interaction")

# %%
# ``pooled`` has the networks of both conditions together, whether they differ or not.

net.pooled.plot()

# %%
# Against a baseline
# ------------------
# Rest comes before each trial, so a time window can be the contrast too. The test then
# swaps the two windows within trials, which slow changes in the recording cannot fool.

net = epochs["imagery"].find_networks(forward, contrast=(-3.5, 0), tmin=0.5, **options)
print(net)

# %%
# Both find local links in the hand area of each side, and none between regions. That is
# the mu rhythm, which imagery weakens. A weaker rhythm has a smaller imaginary
# cross-spectrum, so "stronger in rest" can mean louder, and not coupled more tightly.
#
# What a clear difference looks like
# ----------------------------------
# In this simulation, one of two pairs is missing in the second condition.

info = mne.create_info(raw.ch_names, 100.0, "eeg").set_montage("fsaverage_1005")
both = mcm.simulation.simulate_networks(info, forward, 4, rng=0)
one = mcm.simulation.simulate_networks(info, forward, both.pos[:2], ori=both.ori[:2], rng=1)
net = both.epochs.find_networks(forward, contrast=one.epochs, n_resamples=100, rng=0)
print(net)
net.plot()
