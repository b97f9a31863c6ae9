"""
How the brain's state shapes its response: conditional ERD
==========================================================

Imagining a movement weakens the mu rhythm: an event-related desynchronisation (ERD).
Does its size depend on how strong the rhythm was before the cue? The usual comparison
with a baseline says yes whatever the truth, because a rhythm that happens to be strong
tends to weaken by itself. Trials without an event show how much.

The recordings are from PhysioNet's motor imagery set (Schalk et al. 2004).
"""

# %%
import matplotlib.pyplot as plt
import mne
import pandas as pd
from mne.datasets import eegbci

import mne_connect_music as mcm

mne.set_log_level("warning")
files = eegbci.load_data(1, [4, 6, 8, 10, 12, 14], update_path=False)
raw = mne.concatenate_raws([mne.io.read_raw(file, preload=True) for file in files])
eegbci.standardize(raw)
raw.set_montage("fsaverage_1005").filter(1, 40).set_eeg_reference()

# %%
# Catch trials
# ------------
# Four seconds of rest precede each cue. A catch trial needs rest before and after its
# time zero, so we put that 1.8 s into each rest period. These are not ideal catch
# trials, which would be mixed at random among the others: they come earlier in the
# rest, while the rhythm may still be recovering from the last movement.

events, _ = mne.events_from_annotations(raw, {"T0": 1, "T1": 2, "T2": 2})
events[events[:, 2] == 1, 0] += round(1.8 * raw.info["sfreq"])
epochs = mne.Epochs(raw, events, {"rest": 1, "imagery": 2}, -1.2, 2.2, None, preload=True)

# %%
# The rhythm and its state
# ------------------------
# CSP between the time after the cue and the time before it gives a filter for the mu
# rhythm, and TDSEP one for occipital alpha.

mu = mcm.power.fit_window_csp(epochs["imagery"], erd=(0.5, 2.0), ers=(-1.0, 0.0))
alpha = mcm.power.fit_tdsep_component(epochs, near=["O1", "Oz", "O2"], n_components=20)
_, axes = plt.subplots(1, 2, figsize=(6, 2.5), layout="constrained")
mu.plot(axes=axes[0], show=False)
alpha.plot(axes=axes[1])

freq = mcm.power.find_peak_frequency(epochs, filters=mu, fmax=14)
epochs.metadata = pd.DataFrame(
    {
        f"log {name} power": mcm.power.compute_window_power(
            epochs, freq=peak, tmin=-0.8, tmax=-0.1, filters=component
        )
        for name, component, peak in [("mu", mu, freq), ("alpha", alpha, 10.0)]
    }
)

# %%
# Conventional and generalised ERD
# --------------------------------
# Contours surround the points whose bootstrap interval excludes zero.

options = {"freq": freq, "filters": mu, "n_resamples": 500, "decim": 4, "rng": 0}
generalized = epochs.compute_conditional_erd("log mu power", catch="rest", **options)
conventional = epochs["imagery"].compute_conditional_erd(
    "log mu power", baseline=(-0.8, -0.1), states=generalized.states, **options
)
print(conventional, generalized, sep="\n\n")
_, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
conventional.plot(axes=axes[0], show=False)
generalized.plot(axes=axes[1])

# %%
# The conventional ERD grows steeply with the power before the cue. It does so in the
# rest periods as well, where there is no event at all:

epochs["rest"].compute_conditional_erd(
    "log mu power", baseline=(-0.8, -0.1), **options
).plot_traces()

# %%
# Another rhythm as the state
# ---------------------------
# The state can be anything that is known before the event. Where the intervals of two
# states overlap widely, the data do not tell them apart. The filter was fitted on these
# same trials, so the ERD itself is somewhat overstated.

epochs.compute_conditional_erd("log alpha power", catch="rest", **options).plot_traces()
