"""
Power that follows behaviour: SPoC
==================================

Source power comodulation (SPoC) finds the spatial filter whose output's power follows
a target, such as a reaction time. Here the data are simulated, so the answer is known:
one alpha source among a hundred slows the response.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_connect_music as mcm

mne.set_log_level("warning")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 100.0, "eeg").set_montage("fsaverage_1005")
forward = mcm.make_template_forward(info, spacing="ico3")
truth = mcm.simulation.simulate_spoc(info, forward, snr=5, n_epochs=400, rng=0)

rng = np.random.default_rng(0)
reaction_time = 0.35 + 0.1 * truth.target + 0.03 * rng.standard_normal(400)
reaction_time[rng.choice(400, 12, replace=False)] = np.nan  # no response
epochs = truth.epochs
epochs.metadata = pd.DataFrame({"reaction_time": reaction_time})

# %%
# Fit, score and test
# -------------------
# The correlation to report is the held-out one. In the training data every component
# correlates with the target, also those that fit only noise.

spoc = epochs.apply_spoc("reaction_time", fmin=8, fmax=12, n_permutations=300, rng=0)
print(spoc)
spoc.plot()

# %%
# The test repeats the cross-validation for surrogate targets, which it chooses to suit
# the real one, and compares each held-out correlation with the best of each repetition.

spoc.plot_null()

# %%
# Where is the source?
# --------------------
# Read the patterns, not the filters, and only those of significant components.

spoc.plot_patterns()
spoc.plot_sources(forward)
stc = spoc.localize(forward)
peak = forward["source_rr"][stc.data[:, 0].argmax()]
print(f"The peak is {1e3 * np.linalg.norm(peak - truth.pos):.0f} mm from the source.")
print(f"One dipole there explains {1 - 1 / stc.data.max():.0%} of the pattern.")

# %%
# A good fit does not mean a precise position: the pattern is estimated from noisy data,
# and dipoles at several depths explain it almost equally well. On a real recording,
# errors in the head model add to this.
#
# Against the alternatives
# ------------------------
# :class:`~mne_connect_music.SPoC` and its baselines are scikit-learn estimators. Here
# they learn from the first 250 epochs and predict the rest.

X, y = epochs.get_data()[spoc.used], spoc.target
models = {
    "Best channel": mcm.power.ChannelPower("best"),
    "Regression on channels": mcm.power.ChannelPower(),
    "PCA and ICA": mcm.power.ICAPower(),
    "SPoC λ": mcm.SPoC(1),
    "SPoC r²": mcm.SPoC(1, method="r2"),
}
scores = [
    np.corrcoef(model.fit(X[:250], y[:250]).predict(X[250:]), y[250:])[0, 1]
    for model in models.values()
]
_, ax = plt.subplots(figsize=(5.5, 2.5), layout="constrained")
ax.barh(list(models), scores)
ax.set(xlabel="Held-out correlation with reaction time", xlim=(0, 1))
plt.show()

# %%
# This is a single run with a strong source, which ICA and the best channel find too.
# SPoC gains most on weak sources, and r² needs more epochs than λ when the target is
# noisy.
#
# With fewer epochs than a few times the number of channels, these estimators overfit.
# ``apply_spoc`` reduces the data where that helps; here, set ``reg`` or ``n_ssd``.
