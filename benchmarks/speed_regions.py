"""Time the matrix of 68 regions, from 5 minutes of 64 channels, beside ``rap_music``."""

import os
from pathlib import Path

import mne

import mne_connect_music as mcm
from common import print_table, seconds


def main():
    folder = Path(os.environ["MNE_CONNECT_MUSIC_TEST_DATA"], "data")
    files = mne.datasets.eegbci.load_data(1, [4, 8, 12], path=folder, update_path=False)
    raw = mne.concatenate_raws([mne.io.read_raw(file, preload=True) for file in files])
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage("fsaverage_1005").set_eeg_reference(projection=True)
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True, proj=False)[:150]
    forward = mcm.make_template_forward(epochs.info)
    evoked, cov = epochs.average(), mne.make_ad_hoc_cov(epochs.info)
    rap = seconds(lambda: mne.beamformer.rap_music(evoked, forward, cov, n_dipoles=4), 3)
    links = [("cuneus-lh", "precuneus-rh"), ("precentral-lh", "precentral-rh")]
    calls = {
        "68 regions, without the test": lambda: epochs.compute_source_coupling(
            forward, test=False
        ),
        "68 regions, with 200 reversals": lambda: epochs.compute_source_coupling(forward),
        "`measure_links`, 2 links": lambda: epochs.measure_links(forward, links),
    }
    times = {name: seconds(call, 3) for name, call in calls.items()}
    print_table(
        ("Call", "Seconds", f"Calls of `rap_music` ({rap:.2f} s)"),
        ((name, f"{time:.2f}", f"{time / rap:.2f}") for name, time in times.items()),
    )


if __name__ == "__main__":
    main()
