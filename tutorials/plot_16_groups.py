"""
Do two groups differ?
=====================

Twelve stretches of real EEG stand in for subjects. All get the same link, and in half of
them it is coupled more tightly. ``run_bids`` does the same from a folder of recordings.
"""

# %%
import mne

import mne_connect_music as mcm

mne.set_log_level("warning")
paths = mne.datasets.eegbci.load_data(1, [4, 6, 8, 10, 12, 14], update_path=False)
raw = mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])
mne.datasets.eegbci.standardize(raw)
raw.set_montage("fsaverage_1005")
raw = mcm.estimate_channel_delays(raw).apply(raw)  # once, for all stretches
forward = mcm.make_template_forward(raw.info, spacing="ico3")
epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
link = mcm.simulation.plant_links(epochs[:30], forward, 2, align=False, rng=0)


def make_subject(number, coupling, *, noisy=False):
    """Plant the link in one minute, or in half of that with twice the noise."""
    own = epochs[30 * number : 30 * number + (15 if noisy else 30)]
    own.apply_function(lambda data: (1 + noisy) * data, channel_wise=False)
    options = {"coupling": coupling, "snr": 1 if noisy else 2, "align": False}
    return mcm.simulation.plant_links(
        own, forward, link.pos, ori=link.ori, rng=number, **options
    ).epochs


patients = [make_subject(k, 0.3) for k in range(1, 12, 2)]
controls = [make_subject(k, 0.9) for k in range(0, 12, 2)]
names = ("patients", "controls")

# %%
# Where do they differ?
# ---------------------
# Map the interaction in everyone, and compare the maps. The ages are invented. Use
# ``paired=True`` for two conditions of the same subjects, or ``covariate`` for a score.

maps = [
    [subject.compute_interaction_map(forward, align=False) for subject in group]
    for group in (patients, controls)
]
ages = [34, 51, 46, 62, 29, 55, 41, 38, 57, 30, 49, 60]
found = mcm.compare_groups(
    *maps, names=names, confounds={"age": ages}, n_resamples=999, rng=0
)
print(found)
found.plot()

# %%
# Is this link stronger?
# ----------------------
# Links that were chosen beforehand are measured in everyone, and compared in the same way.
# The first is the planted one.


def measure(group):
    links = [link.pos, forward["source_rr"][[100, 900]]]
    return [subject.measure_links(forward, links, align=False, rng=0) for subject in group]


measured = measure(controls)
comparison = mcm.compare_groups(measure(patients), measured, names=names, rng=0)
print(comparison)
comparison.plot()

# %%
# Worse recordings are no finding
# -------------------------------
# These patients have the controls' link, but half the data and twice the noise. Their
# strengths are lower, and the comparison sees why.

restless = measure([make_subject(k, 0.9, noisy=True) for k in range(1, 12, 2)])
print(mcm.compare_groups(restless, measured, names=("restless", "controls"), rng=0))

# %%
# Between regions
# ---------------
# One call gives the coupling of all pairs of atlas regions, and ``compare_groups`` takes
# such matrices too. We planted one link, and see a bundle: the neighbours of a true pair
# light up as well.

matrix = link.epochs.compute_source_coupling(forward, align=False, rng=0)
print("Planted:", *comparison.names[:1])
mcm.viz.plot_circle(matrix)
