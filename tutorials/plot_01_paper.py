"""
From a recording to a figure and the methods of a paper
=======================================================

We start from EDF files as they came from the lab, and end with named regions, a figure
and a methods text. No MRI is needed. The :doc:`glossary </glossary>` spells out the
methods' names.

The data are six minutes of 64-channel EEG from PhysioNet, in which one person opened and
closed a fist from time to time.
"""

# %%
import tempfile
import textwrap
from pathlib import Path

import mne

import mne_connect_music as mcm

mne.set_log_level("warning")


def read_epochs(runs):
    files = mne.datasets.eegbci.load_data(2, runs, update_path=False)
    raw = mne.concatenate_raws([mne.io.read_raw(file, preload=True) for file in files])
    mne.datasets.eegbci.standardize(raw)  # "Fc5." becomes "FC5"
    raw.set_montage("fsaverage_1005")
    return mne.make_fixed_length_epochs(raw, duration=2.0, preload=True)


epochs = read_epochs([3, 7, 11])

# %%
# Do not filter to the band: the checks of the channels' timing and of eye movements need
# the frequencies around it. The reference does not matter.
#
# Find the links
# --------------
# The template head stands in for an MRI, and brings an atlas. To keep this page quick, we
# take a coarse grid and few resamples. For a paper, leave ``spacing``, ``n_resamples`` and
# ``n_bootstraps`` at their defaults. Choose the band before you look at any result.

forward = mcm.make_template_forward(epochs.info, spacing="ico3")
net = epochs.find_networks(forward, fmin=8, fmax=13, n_resamples=99, n_bootstraps=40, rng=0)
print(net)

# %%
# Read the words after each link first. A *firm* link is likely to come back in new data,
# and a *tentative* one may not. A *local* link is a wave in one patch of cortex, and no
# coupling between regions. :doc:`/reading` explains the rest.
#
# The figure
# ----------
# Each network has a colour, and a card with the scalp patterns of its sources. The pale
# discs are the sources' spreads over the bootstrap samples.

figure = net.plot()

# %%
# Is it the brain?
# ----------------
# A link should have two smooth scalp patterns, and coupling that peaks at a rhythm.

mcm.viz.plot_link_details(net, 0)

# %%
# This amplifier read its channels one after another. Left alone, that gives every source
# a lag with itself, which would have passed for interaction.

net.quality.delays.plot()

# %%
# Does it hold in other data?
# ---------------------------
# The links were chosen in these runs, so only other data can confirm them. We take three
# more runs of the same person.

print(read_epochs([4, 8, 12]).measure_links(forward, net, n_resamples=199, rng=0))

# %%
# The methods
# -----------
# ``methods`` says what was done to these data, with the versions, the seed and the
# references. Add what came before: how the data were recorded and cut into epochs.

*paragraphs, references = net.methods.split("\n\n")
print(*(textwrap.fill(text, 88) for text in paragraphs), references, sep="\n\n")

# %%
# Keep it
# -------
# The report holds all of the above on one page. The command ``mne-connect-music networks``
# writes the same from the files, with no script.

out = Path(tempfile.mkdtemp())
figure.savefig(out / "networks.pdf")
net.to_data_frame().query("significant").to_csv(out / "links.csv", index=False)
net.save(out / "networks.h5")

report = mne.Report(title="Subject 2")
net.add_to_report(report)
report.save(out / "networks.html", open_browser=False)
