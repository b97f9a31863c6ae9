"""
Choosing a null
===============

A p-value compares the data with resamples that have no interaction. Time reversal, the
default, and shifted independent components make them in different ways, and they do not
agree when sources share an amplitude envelope.
"""

# %%
import matplotlib.pyplot as plt
import mne

import mne_connect_music as mcm

mne.set_log_level("warning")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 100.0, "eeg").set_montage("fsaverage_1005")
forward = mcm.make_template_forward(info, spacing="ico3")

# %%
# Reversing an epoch in time flips the sign of its lags, and keeps all power and mixing.
# Shifting components by whole epochs also breaks up their amplitudes, so its resamples vary
# too little if loud epochs are loud everywhere, as with changes in arousal.

cases = {
    "Two coupled pairs": {},
    "Independent": {"pairs": []},
    "Independent, one envelope": {"pairs": [], "shared_envelope": True},
}
_, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for ax, (title, case) in zip(axes, cases.items(), strict=True):
    epochs = mcm.simulation.simulate_networks(
        info, forward, 4, n_epochs=100, snr=10, rng=0, **case
    ).epochs
    for null in ("reversal", "ica"):
        scree = epochs.estimate_n_sources(
            fmin=11, fmax=11, null=null, n_resamples=300, rng=0
        )
        ax.hist(scree.null, 20, alpha=0.6, label=f"{null}: p = {scree.p_values[0]:.2g}")
    ax.axvline(scree.singular_values[0], color="k", label="Data")
    ax.set(title=title, xlabel="Largest singular value", ylabel="Resamples")
    ax.margins(y=0.6)
    ax.legend(loc="upper center", framealpha=1)

# %%
# Keep the default, unless you want to repeat a published analysis. :doc:`../validation` has
# the false alarms and the power of both.
#
# Your own statistic
# ------------------
# ``make_surrogates`` gives the resamples as epochs.

epochs = mcm.simulation.simulate_networks(info, forward, 2, n_epochs=100, rng=0).epochs


def largest_wpli(epochs):
    return epochs.compute_coupling("wpli", fmin=11, fmax=11).get_data().max()


observed = largest_wpli(epochs)
null = [largest_wpli(surrogate) for surrogate in epochs.make_surrogates(99, rng=0)]
print(f"wPLI {observed:.2f}, p = {(1 + sum(value >= observed for value in null)) / 100}")
