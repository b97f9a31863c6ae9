"""
A group study in BIDS, from raw data to patients against controls
=================================================================

One call analyses every subject, and compares two groups by their maps of interaction and
by the links that they share. Here the study is simulated, so the answer is known: all
ten subjects have the same two sources, each a few millimetres off, and these are coupled
only in the five patients.

This needs the ``bids`` extra.
"""

# %%
# Write the study
# ---------------
import tempfile
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd

import mne_connect_music as mcm

mne.set_log_level("warning")
folder = tempfile.TemporaryDirectory()
root = Path(folder.name)

names = mne.channels.make_standard_montage("biosemi32").ch_names
info = mne.create_info(names, 100.0, "eeg").set_montage("fsaverage_1005")
info["line_freq"] = 50
forward = mcm.make_template_forward(info, spacing="ico3")
shared = np.array([(-0.035, -0.035, 0.090), (0.045, 0.030, 0.090)])  # head coordinates
groups = {f"{k:02d}": "patient" if k % 2 else "control" for k in range(1, 11)}

rng = np.random.default_rng(0)
for subject, group in groups.items():
    pos, pairs = rng.normal(shared, 0.005), [(0, 1)] if group == "patient" else []
    truth = mcm.simulation.simulate_networks(info, forward, pos, pairs=pairs, rng=rng)
    raw = mne.io.RawArray(np.hstack(truth.epochs.get_data()), info)
    path = mne_bids.BIDSPath(subject, task="rest", datatype="eeg", root=root)
    mne_bids.write_raw_bids(
        raw, path, format="BrainVision", allow_preload=True, verbose="error"
    )

participants = {"participant_id": [f"sub-{x}" for x in groups], "group": groups.values()}
participants["age"] = rng.integers(20, 70, len(groups))
pd.DataFrame(participants).to_csv(root / "participants.tsv", sep="\t", index=False)

# %%
# Analyse it
# ----------
# The coarse source space and the few resamples keep this example short: leave them at
# their defaults for real work. In a shell, the call is:
#
# .. code-block:: console
#
#    $ mne-connect-music bids ROOT --out DIR --group-by group --confounds age
#
# After MNE-BIDS-Pipeline, the same call reads its clean epochs, forward solutions
# and covariances.

out = root / "derivatives" / "mne-connect-music"
options = {"spacing": "ico3", "n_resamples": 39, "n_bootstraps": 10}
question = {"group_by": "group", "levels": ["patient", "control"], "confounds": "age"}
study = mcm.run_bids(root, out, **question, **options)
assert not study.failed
print(study.findings["task-rest"])

# %%
# The maps
# --------
# Every recording has a map of interaction, links or none, so this test is always made.

study.comparisons["task-rest maps by group"].plot()

# %%
# Look at every subject first
# ---------------------------
# How much of each recording was used, whether its channels were sampled at the same time,
# and what was found. The group's report, ``study.reports["task-rest"]``, has the same rows,
# each leading to that subject's own report.

columns = ["participant_id", "group", "kept_s", "delays", "freq_hz", "p_value", "n_links"]
print(study.subjects["task-rest"][columns].round(3).to_string(index=False))

# %%
# The links that subjects share
# -----------------------------
# Thin lines are the subjects' links. The thick one is the centre of a cluster that
# unrelated links would rarely form. The :ref:`manual <group-method>` has the assumptions.
# Who is a patient plays no part here, so comparing the groups on this link is fair.

shared_links = study.groups["task-rest"]
print(shared_links)
shared_links.plot()

to_mni = mne.transforms.invert_transform(forward["mri_head_t"])
true = mne.transforms.apply_trans(to_mni, shared)
error = 1e3 * np.linalg.norm(shared_links.pos[0] - true, axis=1)
print(f"The ends lie {error[0]:.0f} and {error[1]:.0f} mm from the truth.")

# %%
# The link in each subject
# ------------------------
# "Found in five, not found in five" is no comparison: noise alone can hide a link.
# So it is measured in everyone, each time :ref:`where the other nine put it <study-links>`.
# One control in twenty has p < 0.05 by chance, so compare strengths and not p-values.
# The table is also written as ``task-rest_desc-networks_measures.tsv``.

table = study.measures["task-rest"]
columns = ["participant_id", "group", "link0_strength", "link0_p_value"]
print(table[columns].round(3).to_string(index=False))

# %%
# Patients against controls
# -------------------------
# ``covariate="age"`` would relate the link to a column of numbers instead.

comparison = study.comparisons["task-rest by group"]
print(comparison)
comparison.plot()

# %%
# Run it again
# ------------
# Finished subjects are skipped until their files or the options change, so a study can
# grow, and another comparison takes seconds.

print(mcm.run_bids(root, out, **question, **options).skipped)
folder.cleanup()
