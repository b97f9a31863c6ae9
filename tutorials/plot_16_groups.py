"""
Is a link stronger in one group?
================================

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


def measure(subject):
    links = [link.pos, forward["source_rr"][[100, 900]]]
    return subject.measure_links(forward, links, align=False, rng=0)


# %%
# Two groups
# ----------
# Measure the same links in everyone, and compare. Use ``paired=True`` for two conditions
# of the same subjects, or ``covariate`` for a score.

controls = [measure(make_subject(k, 0.8)) for k in range(0, 12, 2)]
patients = [measure(make_subject(k, 0.4)) for k in range(1, 12, 2)]
comparison = mcm.compare_groups(patients, controls, names=("patients", "controls"), rng=0)
print(comparison)
comparison.plot()

# %%
# Worse recordings are no finding
# -------------------------------
# These patients have the controls' link, but half the data and twice the noise. Their
# strengths are lower, and the comparison sees why.

restless = [measure(make_subject(k, 0.8, noisy=True)) for k in range(1, 12, 2)]
print(mcm.compare_groups(restless, controls, names=("restless", "controls"), rng=0))

# %%
# With no link chosen beforehand
# ------------------------------
# One call gives the coupling of all pairs of atlas regions, and ``compare_groups`` takes
# such matrices too. We planted one link, and see a bundle: the neighbours of a true pair
# light up as well.

matrix = link.epochs.compute_source_coupling(forward, align=False, rng=0)
print("Planted:", *comparison.names[:1])
mcm.viz.plot_circle(matrix)
