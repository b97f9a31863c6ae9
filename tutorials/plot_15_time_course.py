"""
When is a link active?
======================

We add a link to real EEG, for half a second after each of some made-up events. Then we
follow it in time, beside an evoked response that has lags too and must not pass for a link.
"""

# %%
import mne

import mne_connect_music as mcm

mne.set_log_level("warning")
paths = mne.datasets.eegbci.load_data(1, [4, 8, 12], update_path=False)
raw = mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])
mne.datasets.eegbci.standardize(raw)
raw.set_montage("fsaverage_1005")
forward = mcm.make_template_forward(raw.info, spacing="ico3")

events = mne.make_fixed_length_events(raw, start=1, duration=3)
events[1::2, 2] = 2
recorded = mne.Epochs(
    raw, events, {"link": 1, "evoked": 2}, -1, 1.99, baseline=None, preload=True
)

# %%
# Two conditions
# --------------
# In one, two coupled sources are active from 0.5 to 1 s. In the other, the same sources
# repeat one typical waveform in every epoch.

planted = mcm.simulation.plant_links(recorded, forward, 2, snr=2, rng=0)
active = (recorded.times >= 0.5) & (recorded.times < 1)
added = active * (planted.epochs.get_data() - recorded.get_data())
driver, follower = planted.signals[..., active].swapaxes(0, 1)
lagged = (driver[:, :-4] * follower[:, 4:]).sum(axis=1)  # 4 samples are a quarter cycle
added[recorded.events[:, 2] == 2] = added[lagged.argsort()[len(lagged) // 2]]
epochs = recorded.copy().apply_function(lambda data: data + added, channel_wise=False)

# %%
# Measure
# -------
# We know where the link is. In a study, pass the result of ``find_networks`` on other
# epochs, or atlas regions that you chose beforehand. The second link is a control, and
# ``baseline`` asks for the time course, and ``contrast`` for a test between the conditions.

links = [planted.pos, forward["source_rr"][[100, 900]]]
measures = epochs.measure_links(
    forward, links, contrast=("link", "evoked"), baseline=(None, 0), rng=0
)
print(measures)
measures.plot_time_course()

# %%
# The bars mark where a link differs from its baseline, and above, between the conditions.
# The wavelets blur time by about a quarter of a second, and a cluster test says that there
# is a change, not exactly where it starts. The evoked response gives no cluster.

print(measures["link"].clusters.round(3).to_string())

# %%
# Over the whole epoch
# --------------------
# These values do include the evoked response, and so do the contrast and the direction in
# the summary. ``subtract_evoked=True`` leaves it out.

measures.plot()
measures.plot_spectrum()

# %%
# For a mixed model
# -----------------
# One row for each link and epoch, with any metadata. Join the tables of all subjects.

table = measures.to_data_frame("epoch")
print(table.groupby(["link", "condition"])["coupling"].agg(["mean", "sem"]).round(2))
