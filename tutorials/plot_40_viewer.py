"""
See a network in 3D, and compose your own figures
=================================================

A result of :func:`~mne_connect_music.find_networks` opens in MNE's 3D viewer, and has
flat figures for each step of the analysis. The viewer needs the ``viz`` extra and a
screen; on a server, run the script under ``xvfb-run -a``. The flat figures need neither.

We simulate two coupled pairs on the template head, so that nothing is downloaded.
"""

# %%
import matplotlib.pyplot as plt
import mne
from mne_connectivity.viz import plot_connectivity_circle

import mne_connect_music as mcm

mne.set_log_level("warning")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 100.0, "eeg").set_montage("fsaverage_1005")
forward = mcm.make_template_forward(info, spacing="ico3")

# Head coordinates in metres. The first of each pair drives the second.
pos = [
    (-0.04, -0.03, 0.09),
    (-0.04, 0.05, 0.08),
    (0.03, -0.05, 0.07),
    (0.05, 0.03, 0.09),
]
epochs = mcm.simulation.simulate_networks(info, forward, pos, rng=0).epochs
net = epochs.find_networks(forward, n_resamples=50, n_bootstraps=20, rng=0)
print(net)

# %%
# The viewer
# ----------
# Each source is a ball, with a bar along its orientation and a halo for its spread. A
# tube in its network's colour joins the ends of each link. It is thicker for a stronger
# link, and its cone points from the source that leads to the one that follows. Where the
# data leave the direction open, there is no cone.
#
# The colours on the cortex show at first where the interaction is. The time slider steps
# through the maps that placed the sources: time ``k`` is source ``k``. A map's width shows
# how sharply the scan peaks, and says nothing about the extent of the source.
#
# With a subject's own MRI, pass ``subjects_dir``. Volume and mixed source spaces open in
# the same way. A source space in a sphere has no anatomy, and only the flat figures.

brain = net.plot_3d(size=600)

# %%
# The result is MNE's :class:`~mne.viz.Brain`, so ``brain.save_image``,
# ``brain.show_view`` and ``brain.add_label`` all work, as do the options of
# :func:`mne.viz.plot_source_estimates`. Here is the Wedge scan from source 0, which
# peaks at its partner. On the inflated cortex, the sources move with their vertices.

brain = net.plot_3d(
    partners=True, initial_time=0, surface="inflated", time_viewer=False, size=600
)

# %%
# Links on any source estimate
# ----------------------------
# :func:`~mne_connect_music.plot_links` is a method of every source estimate. Give it a
# result, or your own links between rows of ``stc.data``. This draws the best link on the
# leakage of the beamformer for one of its ends, in the map's own units.

i, j = net.pairs[0]
gain = epochs.make_nulling_beamformer(forward, net.sources).gain()
brain = gain.plot_links(
    [(i, j)],
    nodes=net.sources.indices,
    initial_time=i,
    time_label=f"Gain of the filter for source {i}",
    time_viewer=False,
    size=600,
)

# %%
# MNE's own functions
# -------------------
# ``net.stc`` is an ordinary source estimate. MNE only needs to be told where the template
# is, here to find the region of the atlas in which each source's map is highest.

subjects_dir = mcm.make_template_subject()
labels = mne.read_labels_from_annot("fsaverage5", "aparc", subjects_dir=subjects_dir)
peaks = net.stc.extract_label_time_course(labels, forward["src"], mode="max")
print([labels[k].name for k in peaks.argmax(axis=0)])

# %%
# The same goes for MNE's viewer.

brain = net.stc.plot(
    subjects_dir=subjects_dir,
    hemi="both",
    views="dorsal",
    colorbar=False,
    time_viewer=False,
)
brain.add_annotation("aparc")

# %%
# mne-connectivity's circle takes the links' strengths, which are named by region.

links = net.link_connectivity
figure, _ = plot_connectivity_circle(
    links.get_data("dense")[..., 0], links.names, n_lines=len(net.pairs), vmin=0, vmax=1
)

# %%
# Flat figures
# ------------
# The flat views are in MNI coordinates, with left on the left. Without the subject's
# anatomy, the brain gives way to the source space's outline in head coordinates.

figure = net.plot()

# %%
# Slices through each source stand beside those through the peak of its Wedge scan. For
# an isolated pair, that peak lies at the partner.

figure = mcm.viz.plot_slices(net, sources=net.pairs[0])

# %%
# Every plot takes ``axes``, so you can compose the evidence for the links in one figure.

figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
mcm.viz.plot_null(net, "pairs", axes=axes[0], show=False)
mcm.viz.plot_pair_matrix(net, axes=axes[1], show=False)
figure = mcm.viz.plot_circle(net, axes=axes[2])

# %%
# For comparison, this is the same interaction at the sensors. Each small head shows the
# imaginary coherency of one electrode with all others. It is plain that there is
# coupling, and hard to say between which sources.

imcoh = epochs.compute_coupling("imcoh", fmin=net.freq, fmax=net.freq)
figure = mcm.viz.plot_head_in_head(imcoh, epochs.info)
