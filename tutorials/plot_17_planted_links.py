"""
Would my recording have shown such a link?
==========================================

Finding no link between two regions says little until you know what the recording could
have shown. ``plant_links`` adds links of a known size to your own epochs, with all their
noise, artefacts and rhythms.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_connect_music as mcm

mne.set_log_level("warning")
(path,) = mne.datasets.eegbci.load_data(1, [4], update_path=False)
raw = mne.io.read_raw(path, preload=True)
mne.datasets.eegbci.standardize(raw)
raw.set_montage("fsaverage_1005")
epochs = mne.make_fixed_length_epochs(raw.crop(0, 124), 2.0, preload=True)
forward = mcm.make_template_forward(epochs.info, spacing="ico3")

# %%
# Plant one link
# --------------
# A left parietal source drives a right frontal one. At ``snr=1``, each is as large on its
# best channel as the recording's own alpha is on a typical channel. We plant on a finer
# grid than we search, as a real source lies on no voxel.

fine = mcm.make_template_forward(epochs.info)
where = [(-0.04, -0.03, 0.09), (0.035, 0.055, 0.08)]  # head coordinates
options = {"n_resamples": 59, "n_bootstraps": 30, "rng": 0}
planted = mcm.simulation.plant_links(epochs, fine, where, snr=1, rng=0)
net = planted.epochs.find_networks(forward, **options)
print(net)
net.plot()

# %%
# Stars, chains and waves
# -----------------------
# ``pairs`` says who drives whom. Source 0 drives 1 and 2, which makes a star, and 2 passes
# the rhythm on to 3, which makes a chain. Each link has its own coupling and lag. Source 4
# is a wave that crosses 6 cm of cortex, and is coupled to nothing.

places = [*where, (0.045, -0.02, 0.09), (-0.04, 0.05, 0.08), (0.01, -0.06, 0.05)]
planted = mcm.simulation.plant_links(
    epochs,
    fine,
    places,
    pairs=[(0, 1), (0, 2), (2, 3)],
    coupling=[0.7, 0.85, 0.8],
    lag=[0.03, 0.015, 0.02],
    wave=[0, 0, 0, 0, 0.03],
    snr=1.5,
    rng=0,
)
net = planted.epochs.find_networks(forward, **options)
net.plot()

distances = np.linalg.norm(net.sources.pos[:, None] - planted.pos, axis=-1)
print("Planted:", planted.networks)
for number, sources in enumerate(net.networks):
    near = np.flatnonzero(distances[sources].min(axis=0) < 0.03)
    print(f"Network {number} has the planted sources {near.tolist()}")

# %%
# All four share one rhythm, so a link between any two of them is right: the data do not
# tell a star from a chain. A wave should give local links, or none. The figure numbers
# the sources that were found, in an order of its own.
#
# How weak can it be?
# -------------------
# We count a link as found if both its ends are within 3 cm. Each draw has new signals and
# orientations. Two draws keep this page quick; take 20 or more for a paper.


def is_found(snr, seed):
    planted = mcm.simulation.plant_links(epochs, fine, where, snr=snr, rng=seed)
    net = planted.epochs.find_networks(forward, **options)
    near = np.linalg.norm(net.sources.pos[:, None] - planted.pos, axis=-1) < 0.03
    return any(near[i, 0] & near[j, 1] | near[i, 1] & near[j, 0] for i, j in net.pairs)


sizes = [0.25, 0.5, 1.0]
found = [np.mean([is_found(snr, seed) for seed in (1, 2)]) for snr in sizes]
_, ax = plt.subplots(figsize=(4.5, 3), layout="constrained")
ax.plot(sizes, 100 * np.array(found), "o-")
ax.set(xlabel="Size of the planted sources (SNR)", ylabel="Found (%)", xticks=sizes)
ax.set_ylim(-5, 105)
plt.show()

# %%
# Links below the size where the curve rises would have been missed in these two minutes.
# The answer is still optimistic, because the planted dipoles come from the head model that
# finds them. :doc:`/validation` plants patches of cortex from another head.
