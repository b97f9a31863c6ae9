"""
Which sources interact?
=======================

One call goes from epochs and a forward solution to interacting sources with p-values. We
try it on a simulation, where the answer is known, and then on a minute of real EEG.
"""

# %%
import mne

import mne_connect_music as mcm

mne.set_log_level("warning")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 100.0, "eeg").set_montage("fsaverage_1005")
forward = mcm.make_template_forward(info, spacing="ico3")
true_pos = [
    (-0.035, -0.035, 0.09),
    (-0.04, 0.05, 0.08),
    (0.03, -0.045, 0.075),
    (0.045, 0.03, 0.09),
]
truth = mcm.simulation.simulate_networks(info, forward, true_pos, rng=0)
epochs = truth.epochs

# %%
# The whole analysis
# ------------------
# In each hemisphere, a parietal source drives a frontal one at 11 Hz. Importing the package
# has added ``find_networks`` to the epochs.

net = epochs.find_networks(forward, fmin=8, fmax=13, n_resamples=200, rng=0)
print(net)
net.plot()

# %%
# The steps
# ---------
# The global interaction measure shows the rhythm whose bins were averaged, and the singular
# values that exceed their null set the size of the search.

net.gim.plot()
net.scree.plot()

# %%
# The search generalises two methods for isolated pairs, which are functions too. SC-MUSIC
# places the sources, and Wedge MUSIC scores the pairs: near 1 if they do not interact.

sources = epochs.apply_sc_music(forward, 4, fmin=11, fmax=11)
print(epochs.apply_wedge_music(sources).get_data("dense")[..., 0].round(1))

# %%
# A Wedge scan looks for each source's partner in the whole brain. For isolated pairs
# like these it should peak at one of the other sources, which checks the result.

mcm.viz.plot_slices(net)

# %%
# Real EEG
# --------
# This amplifier read its channels one after another, which alone looks like interaction.
# The analysis finds those delays and corrects them (:doc:`/quality`). With closed eyes, the
# alpha rhythm still has lags, in the back of the head. Its links are local: waves in the
# visual cortex, and no coupling between regions.

(path,) = mne.datasets.eegbci.load_data(1, [2], update_path=False)
raw = mne.io.read_raw(path, preload=True)
mne.datasets.eegbci.standardize(raw)
raw.set_montage("fsaverage_1005")
forward = mcm.make_template_forward(raw.info, spacing="ico3")
epochs = mne.make_fixed_length_epochs(raw.crop(0, 60), 2.0)
net = epochs.find_networks(forward, n_resamples=200, rng=0)
print(net)
net.plot()

# %%
# The table lists the links first, and then the pairs that did not pass.

net.to_data_frame()[["region_i", "region_j", "kind", "recurrence", "significant", "firm"]]
