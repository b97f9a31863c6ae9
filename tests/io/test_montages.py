import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_connect_music as mcm
from mne_connect_music.adapters.sensors.channels import choose_channels
from mne_connect_music.io.montages import match_channels, match_forward, place_electrodes
from mne_connect_music.io.recordings import read_recording

from helpers import make_info
from lab_files import noise, write_neuroscan

CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2".split()
MODERN = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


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
    raw = noise([*map(spell, CLINICAL), "EOG left", "EKG1", "Photic"])
    notes = place_electrodes(raw)
    assert raw.ch_names[:19] == MODERN
    assert raw.get_channel_types()[19:21] == ["eog", "ecg"]
    assert raw.info["bads"] == ["Photic"]
    assert "Photic" in notes[-1]
    assert raw.info["chs"][7]["loc"][0] < -0.07


def test_unknown_labels():
    with pytest.raises(ValueError, match="no positions.*--montage"):
        place_electrodes(noise([f"E{k}" for k in range(1, 33)]))
    raw = noise([f"E{k}" for k in range(1, 33)])
    place_electrodes(raw, "GSN-HydroCel-32")
    assert raw.info["bads"] == []


def positions(info):
    return np.array([ch["loc"][:3] for ch in info["chs"]])


def banks(count):
    return [f"{'ABCDEFGH'[k // 32]}{k % 32 + 1}" for k in range(count)]


@pytest.mark.parametrize("count", [32, 64, 128, 160, 256])
def test_biosemi(count):
    raw = noise([*banks(count), "EXG1"], 1)
    raw.info["bads"] = ["A3"]
    assert f"biosemi{count}" in place_electrodes(raw)[0]
    names = mne.channels.make_standard_montage(f"biosemi{count}").ch_names
    expected = make_info(
        names, montage=f"biosemi{count}" if count > 64 else "fsaverage_1005"
    )
    assert_allclose(positions(raw.info)[:-1], positions(expected), atol=1e-6)
    assert raw.info["bads"] == [names[2], "EXG1"]


@pytest.mark.parametrize("reference", [None, "Cz", "VREF", "E129"])
def test_egi(reference):
    names = [f"E{k}" for k in range(1, 129) if k not in (17, 48)]
    raw = noise(names + [reference] * bool(reference), 1)
    place_electrodes(raw)
    expected = make_info([*names, "Cz"], montage="GSN-HydroCel-129")
    assert_allclose(
        positions(raw.info), positions(expected)[: raw.info["nchan"]], atol=1e-6
    )


def test_bank_labels_are_never_taken_for_sites():
    for names in (banks(192), banks(256)[::2], banks(256)[64:]):
        with pytest.raises(ValueError, match="not those of a known cap.*--montage"):
            place_electrodes(noise(names, 1))
    for montage in ("fsaverage_1005", "standard_1020", "biosemi128"):
        with pytest.raises(ValueError, match="another cap; the labels are .* biosemi256"):
            place_electrodes(noise(banks(256), 1), montage)
    with pytest.raises(ValueError, match="--montage"):
        place_electrodes(noise("fsaverage_1010", 1), "biosemi256")


def test_bank_labels_meet_the_names_of_a_montage_or_forward_solution():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    raw = noise([f"1-{name}" for name in banks(64)], 1)
    match_channels(raw, names[::-1])
    assert raw.ch_names == names
    place_electrodes(raw := noise(banks(64), 1), "biosemi64")
    assert_allclose(positions(raw.info), positions(make_info(names, montage="biosemi64")))


@pytest.mark.parametrize("montage", [None, "fsaverage_1005", "standard_1020"])
def test_mastoids_and_ears(montage):
    raw = noise([*MODERN, "M1", "M2", "A1", "A2", "VEO"], 1)
    place_electrodes(raw, montage)
    assert raw.info["bads"] == [] and raw.get_channel_types("VEO") == ["eog"]
    colin = positions(make_info(raw.ch_names[19:23], montage="colin27_1005"))
    assert np.linalg.norm(positions(raw.info)[19:23] - colin, axis=1).max() < 0.015


def test_a_forward_solution_lends_its_positions(info, forward):
    raw = noise([name.upper() for name in info["ch_names"]], 1)
    assert "forward solution" in match_forward(raw, forward)[0]
    assert_allclose(positions(raw.info), positions(info))
    for ch in raw.info["chs"]:
        ch["loc"][:3] *= 1000
    assert "scaled by 0.001" in match_forward(raw, forward)[0]
    assert_allclose(positions(raw.info), positions(info))


def test_bipolar_channels():
    with pytest.raises(ValueError, match="differences between two electrodes"):
        place_electrodes(noise(["FP1-F7", "EEG F7-T3", "T3-T5"], 1))


def test_linked_mastoids_that_are_flat():
    raw = noise([*MODERN, "M1", "M2"], 1).apply_function(lambda x: 0 * x, ["M1", "M2"])
    assert "linked reference" in place_electrodes(raw)[-1]
    assert raw.info["bads"] == ["M1", "M2"]


def test_neuroscans_drawing(tmp_path, forward, info):
    screen = 200 + 1500 * positions(info)[:, :2] * [1, -1]
    path = write_neuroscan(tmp_path / "a.cnt", noise(info["ch_names"]), screen)
    raw = read_recording(path)
    assert_allclose(raw.get_data(), noise(info["ch_names"]).get_data(), atol=1e-7)
    assert choose_channels(raw.info, forward=forward)[0] == info["ch_names"]
    with pytest.warns(RuntimeWarning, match="Neuroscan"):
        template = mcm.make_template_forward(raw.info, spacing="ico2")
    assert_allclose(positions(template["info"]), positions(info), atol=1e-6)
    assert "a drawing" in place_electrodes(raw)[0]
    assert_allclose(positions(raw.info), positions(info), atol=1e-6)


@pytest.mark.parametrize("unit", [1, 100, 1000])
def test_a_file_with_the_nose_along_x(unit, info, tmp_path):
    turned = unit * positions(info)[:, [1, 0, 2]] * [1, -1, 1]
    rows = [[name, *pos] for name, pos in zip(info["ch_names"], turned, strict=True)]
    lines = ["\t".join(map(str, row)) for row in [["name", "x", "y", "z"], *rows]]
    (tmp_path / "cap.tsv").write_text("\n".join(lines))
    raw = noise(info["ch_names"], 1)
    assert "turned by 90°" in place_electrodes(raw, str(tmp_path / "cap.tsv"))[-1]
    assert_allclose(positions(raw.info), positions(info), atol=1e-6)
    assert place_electrodes(raw) == []


def test_eeglab_with_mni_coordinates(tmp_path, info):
    raw = noise(info["ch_names"])
    mni = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    raw.set_montage(mne.channels.make_dig_montage(mni, coord_frame="head"))
    raw.export(tmp_path / "a.set")
    raw = read_recording(tmp_path / "a.set")
    assert "MNI" in place_electrodes(raw)[0]
    trans = mcm.make_template_subject() / "fsaverage5/bem/fsaverage5-trans.fif"
    back = mne.transforms.apply_trans(mne.read_trans(trans), positions(raw.info))
    assert_allclose(back, [mni[name] for name in raw.ch_names], atol=1e-6)
