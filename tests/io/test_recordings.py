import mne
import numpy as np
import pytest

from mne_connect_music.io.cutting import cut_epochs
from mne_connect_music.io.montages import place_electrodes
from mne_connect_music.io.recordings import read_recording

CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2".split()
MODERN = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


def recording(names):
    data = 1e-5 * np.random.default_rng(0).standard_normal((len(names), 1000))
    return mne.io.RawArray(data, mne.create_info(names, 100.0, "eeg"))


@pytest.mark.parametrize(
    "spell",
    [
        str,
        str.upper,
        str.lower,
        "EEG {}-Ref".format,
        "EEG {}-REF".format,
        "{}..".format,
    ],
)
def test_labels(spell):
    raw = recording([*map(spell, CLINICAL), "EOG left", "EKG1", "Photic"])
    notes = place_electrodes(raw)
    assert raw.ch_names[:19] == MODERN
    assert raw.get_channel_types()[19:21] == ["eog", "ecg"]
    assert raw.info["bads"] == ["Photic"]
    assert "Photic" in notes[-1]
    assert raw.info["chs"][7]["loc"][0] < -0.07


def test_unknown_labels():
    with pytest.raises(ValueError, match="no positions.*--montage"):
        place_electrodes(recording([f"E{k}" for k in range(1, 33)]))
    raw = recording([f"E{k}" for k in range(1, 33)])
    place_electrodes(raw, "GSN-HydroCel-32")
    assert raw.info["bads"] == []


@pytest.mark.parametrize("name", ["é 1.edf", "é 1.vhdr", "é 1.fif", "é 1-epo.fif.gz"])
def test_formats(name, tmp_path):
    pytest.importorskip("edfio")
    pytest.importorskip("pybv")
    raw, path = recording(MODERN), tmp_path / name
    if "epo" in name:
        mne.make_fixed_length_epochs(raw).save(path)
    elif name.endswith("fif"):
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    data = read_recording(path).get_data()
    np.testing.assert_allclose(
        np.hstack(data) if "epo" in name else data, raw.get_data(), atol=1e-8
    )


def test_cutting_respects_annotations():
    raw = recording(MODERN).set_annotations(
        mne.Annotations([2.2, 5, 7], 0.1, ["BAD_x", "go", "go"])
    )
    assert len(cut_epochs(raw, duration=1.0)) == 9
    assert cut_epochs(raw, duration=1.0, events=["go"]).events[:, 0].tolist() == [
        500,
        700,
    ]
    with pytest.raises(ValueError, match="no event named stop.*go"):
        cut_epochs(raw, duration=1.0, events=["stop"])


def test_cutting_some_events_keeps_their_extras():
    extras = [{"rt": 0.1}, {"rt": 0.2}, {"rt": 0.3}]
    raw = recording(MODERN).set_annotations(
        mne.Annotations([2, 5, 7], 0.1, ["go", "stop", "go"], extras=extras)
    )
    epochs = cut_epochs(raw, duration=1.0, events=["go"])
    assert epochs.metadata["rt"].tolist() == [0.1, 0.3]
