import mne
import pytest

from mne_connect_music.connectivity.networks.preflight import check_networks

from helpers import as_epochs, lagged_noise


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 99}, "rank is 99 for 16 channels"),
        ({"rank": "most"}, "rank"),
        ({"rank": 3}, "at most 1 source"),
        ({"n_sources": 12}, "n_sources is 12"),
    ],
)
def test_options_that_no_cleaning_can_mend_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        check_networks(as_epochs(lagged_noise(0, 20, 16)), **options)


def test_dead_channels_pass_only_if_they_will_be_left_out():
    data, info = lagged_noise(0, 20, 16), mne.create_info(16, 100.0, "eeg")
    data[:, :2] = 0
    check_networks(mne.EpochsArray(data, info))
    with pytest.raises(ValueError, match="only the reference"):
        check_networks(mne.EpochsArray(data, info), clean=False)
    with pytest.raises(ValueError, match="eeg channels are flat"):
        check_networks(mne.EpochsArray(0 * data, info))
