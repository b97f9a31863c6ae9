import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_connect_music as mcm

import stand_ins
from planting import alpha_amplitude, read_epochs

QUICK = {"n_resamples": 199, "rng": 0}


@pytest.fixture(scope="module")
def study(test_data):
    """Stretches of real EEG with one planted link, and one other link that is measured."""
    rng = np.random.default_rng(0)
    forward = mcm.make_template_forward(read_epochs(test_data, 1).info, spacing="ico3")
    link, other = stand_ins.draw_links(test_data, 2, rng)
    parts = stand_ins.stretches(test_data, 1, 30)
    size = alpha_amplitude(parts[0])

    def measure(data, coupling):
        planted = link.add(data, rng, coupling=coupling, size=size)
        return stand_ins.as_epochs(test_data, planted).measure_links(
            forward,
            [link.mni, other.mni],
            coord_frame="mni",
            n_resamples=19,
            align=False,
            clean=False,
        )

    return {
        "tight": [measure(data, 0.9) for data in parts],
        "loose": [measure(data, 0.4) for data in parts],
        "noisy": [measure(2 * data[::2], 0.9) for data in parts],
    }


def test_a_stronger_link_is_found_in_each_design(study):
    tight, loose = study["tight"], study["loose"]
    between = mcm.compare_groups(tight[:5], loose[5:], names=("a", "b"), **QUICK)
    within = mcm.compare_groups(loose, tight, paired=True, **QUICK)
    along = mcm.compare_groups(
        tight[:5] + loose[5:], covariate=np.repeat([1, 2], 5), **QUICK
    )
    for found, sign, words in (
        (between, 1, "stronger in a"),
        (within, -1, "stronger in second"),
        (along, -1, "falls with the covariate"),
    ):
        assert found.significant.tolist() == [True, False]
        assert np.all(sign * found.interval[0] > 0)
        assert words in repr(found)
        assert len(found.plot().axes) == 2


def test_noise_and_less_data_are_no_difference(study):
    found = mcm.compare_groups(study["tight"], study["noisy"], **QUICK)
    assert found.unadjusted_p_values[0] <= 0.05
    assert not found.significant.any()
    assert found.adjusted_interval[0, 0] < 0 < found.interval[0, 0]
    assert "unequal noise can explain" in repr(found)
    plain = mcm.compare_groups(study["tight"], study["noisy"], adjust_noise=False, **QUICK)
    assert_allclose(plain.p_values, found.unadjusted_p_values)


def test_subjects_are_matched_by_name_and_read_from_files(study, tmp_path):
    first, second = (
        dict(zip("abcdefghij", study[k], strict=True)) for k in ("tight", "loose")
    )
    expected = mcm.compare_groups(first, second, paired=True, **QUICK)
    second["a"].save(tmp_path / "a.h5")
    second = dict(reversed(second.items())) | {"a": tmp_path / "a.h5"}
    assert mcm.compare_groups(first, second, paired=True, **QUICK) == expected
    ages = pd.Series(range(10), list(first))
    assert mcm.compare_groups(first, covariate=ages[::-1]).design.tolist() == list(
        range(10)
    )
    table = expected.to_data_frame("subject").set_index(["subject", "condition", "link"])
    assert table.loc[("c", "second", 1), "value"] == second["c"].lagged_coherence[1]
    assert_allclose(expected.connectivity.get_data()[:, 0], expected.effect_size)
    assert "paired t" in expected.methods


def test_cautions(study):
    biased = dataclasses.replace(study["tight"][0], circular=True)
    text = " ".join(
        mcm.compare_groups([biased, study["tight"][1]], study["loose"][:2]).notes
    )
    assert "chosen on the same data in 0" in text and "nothing can be significant" in text


def test_errors(study):
    some = study["tight"][:4]
    named = dict(zip("abcd", some, strict=True))
    moved = dataclasses.replace(some[0], mni=some[0].mni + 0.05)
    fewer = dataclasses.replace(some[0], pairs=some[0].pairs[:1])
    for arguments, options, message in (
        ((some, some[:1]), {}, "'second' has only one subject"),
        ((some,), {}, "either a second"),
        ((named, named), {}, "in both groups"),
        ((some, some[:3]), {"paired": True}, "same subjects"),
        ((named,), {"covariate": {"a": 1, "b": 2, "c": "n/a"}}, "subjects c, d"),
        ((some,), {"covariate": [1, 2, 3]}, "each of the 4 subjects"),
        ((some,), {"covariate": [1] * 4}, "the same in all"),
        ((some, [moved, moved]), {}, "not the same link"),
        ((some, [fewer, fewer]), {}, "different links"),
        ((some, some), {"names": ["a"]}, "two different names"),
    ):
        with pytest.raises(ValueError, match=message):
            mcm.compare_groups(*arguments, **options)
    with pytest.raises(TypeError, match="result of measure_links"):
        mcm.compare_groups(some, [1, 2])


@pytest.mark.filterwarnings("ignore:You are writing invalid netcdf")
def test_region_matrices(info, cortex_forward, tmp_path):
    voxels = [100, 900]
    pos, ori = cortex_forward["source_rr"][voxels], np.eye(3)[[2, 2]]

    def matrix(seed, pairs):
        truth = mcm.simulation.simulate_networks(
            info, cortex_forward, pos, ori=ori, pairs=pairs, n_epochs=30, rng=seed
        )
        return truth.epochs.compute_source_coupling(
            cortex_forward, [300, *voxels], test=False, align=False, clean=False
        )

    coupled, free = (
        [matrix(k, None) for k in range(6)],
        [matrix(k, []) for k in range(6, 12)],
    )
    free[0].save(tmp_path / "mim.nc")
    found = mcm.compare_groups(coupled, [tmp_path / "mim.nc", *free[1:]], **QUICK)
    assert found.names[found.effect_size.argmax()] == "voxel 100 - voxel 900"
    assert found.significant[2]
    assert [title for title, _ in found.content().figures] == ["Effects", "Between regions"]
