"""Caps in the wrong frame are put right or refused, and right ones are left alone."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mne_connect_music as mcm
from mne_connect_music.adapters.sensors.channels import choose_channels
from mne_connect_music.template.electrodes import locate_cap, seat_cap

from helpers import CHANNELS, make_info, sphere_forward

NOSE_ALONG_X = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1.0]])
Y_IS_UP = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0.0]])
MNI = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
NUMBERS = [str(k) for k in range(len(CHANNELS))]


def positions(info):
    return np.array([ch["loc"][:3] for ch in info["chs"]])


def placed(pos, names=CHANNELS, frame="head"):
    """Set positions as mne-bids does, with no fiducials."""
    sites = dict(zip(names, pos, strict=True))
    montage = mne.channels.make_dig_montage(sites, coord_frame=frame)
    info = mne.create_info(list(names), 100.0, "eeg").set_montage(montage, verbose="error")
    for point in info["dig"] if frame == "unknown" else ():
        point["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_UNKNOWN
    return info


def locate(info):
    return locate_cap(info, beside_meg=False)


@pytest.mark.parametrize(
    "montage",
    [name for name in mne.channels.get_builtin_montages() if "artinis" not in name],
)
def test_mnes_montages_are_left_as_they_are(montage):
    names = mne.channels.make_standard_montage(montage).ch_names
    info = make_info(names, montage=montage)
    cap = locate(info)
    assert cap.note is None
    assert_array_equal(cap.pos, positions(info))


@given(st.integers(0, 10**6), st.sampled_from(["head", "unknown", "ras"]))
def test_any_turn_and_shift_is_undone(seed, frame):
    rng, true = np.random.default_rng(seed), positions(make_info())
    axis = rng.standard_normal(3)
    turn = Rotation.from_rotvec(rng.uniform(0.4, np.pi) * axis / np.linalg.norm(axis))
    measured = true + 0.003 * rng.standard_normal(true.shape)
    cap = locate(placed(turn.apply(measured) + rng.uniform(-0.13, 0.13, 3), frame=frame))
    assert "turned by" in cap.note
    assert np.linalg.norm(cap.pos - measured, axis=1).max() < 0.005


@pytest.mark.parametrize("names", [CHANNELS, NUMBERS], ids=["named", "numbered"])
@pytest.mark.parametrize("frame", ["mni_tal", "head"])
def test_mni_coordinates_marked_or_not(frame, names):
    cap = locate(placed([MNI[name] for name in CHANNELS], names, frame))
    assert "MNI" in cap.note
    # The montage's fiducials and fsaverage's transform are 1 mm apart.
    assert_allclose(cap.pos, positions(make_info()), atol=1.5e-3)


def test_a_few_electrodes_in_mni_coordinates():
    names = "Fz C3 Cz C4 Pz O1 O2 T7 T8".split()
    cap = locate(placed([MNI[name] for name in names], names))
    assert_allclose(cap.pos, positions(make_info(names)), atol=1e-4)


@pytest.mark.parametrize("montage", ["biosemi128", "GSN-HydroCel-129"])
def test_a_numbered_cap_is_known_by_its_labels(montage):
    info = make_info(mne.channels.make_standard_montage(montage).ch_names, montage=montage)
    cap = locate(placed(positions(info) @ NOSE_ALONG_X.T, info["ch_names"]))
    assert_allclose(cap.pos, positions(info), atol=1e-6)


def test_what_cannot_be_put_right_is_refused():
    pos, rng = positions(make_info()), np.random.default_rng(0)
    swap = {"C3": "C4", "C4": "C3"}
    swapped = placed(pos, [swap.get(name, name) for name in CHANNELS])
    for message, info in (
        ("mirror image", placed(pos * [-1, 1, 1])),
        ("mirror image", placed(pos[:, [1, 0, 2]], frame="unknown")),
        ("do not match their labels", placed(rng.permutation(pos))),
        ("electrodes C4, C3 lie", swapped),
        ("unknown coordinate frame", placed(pos, NUMBERS, "unknown")),
        ("unknown coordinate", placed([MNI[x] for x in CHANNELS], NUMBERS, "unknown")),
        ("top of the cap", placed(pos @ Y_IS_UP.T, NUMBERS)),
    ):
        with pytest.raises(ValueError, match=f"{message}.*set_montage"):
            mcm.make_template_forward(info)
    swapped["bads"] = ["C3", "C4"]
    assert locate(swapped).note is None


def test_the_template_and_the_analysis_agree_on_a_turned_cap(info, cortex_forward):
    turned = placed(positions(info) @ NOSE_ALONG_X.T)
    before = positions(turned)
    with pytest.warns(RuntimeWarning, match="turned by 90°"):
        forward = mcm.make_template_forward(turned, spacing="ico3")
    gain = cortex_forward["sol"]["data"]
    assert_allclose(forward["sol"]["data"], gain, atol=1e-4 * np.abs(gain).max())
    assert_allclose(positions(seat_cap(turned)), positions(info), atol=1e-6)
    assert_array_equal(positions(turned), before)
    names, notes = choose_channels(turned, forward=forward)
    assert names == CHANNELS and "turned by 90°" in notes[0]


def test_an_own_forward_solution_from_a_wrong_cap(info, cortex_forward):
    turned = placed(positions(info) @ NOSE_ALONG_X.T)
    forward = sphere_forward(turned, 40.0)
    with pytest.raises(ValueError, match="forward solution's electrodes are turned by 90°"):
        choose_channels(turned, forward=forward)
    forward["mri_head_t"]["trans"][:3, :3] = NOSE_ALONG_X  # coregistered in that frame
    assert choose_channels(turned, forward=forward)[0] == CHANNELS

    to_mni, forward = (
        np.linalg.inv(cortex_forward["mri_head_t"]["trans"]),
        cortex_forward.copy(),
    )
    for ch in forward["info"]["chs"]:
        ch["loc"][:3] = apply_trans(to_mni, ch["loc"][:3])
    with pytest.raises(ValueError, match="centred .* mm from its brain"):
        choose_channels(placed(positions(forward["info"])), forward=forward)
