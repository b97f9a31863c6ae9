import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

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


def test_a_rhythm_that_leaks_into_the_ends_is_no_difference(study):
    """Twice the power at both ends, and the same imaginary cross-spectrum."""
    leaky = [
        dataclasses.replace(x, power=2 * x.power, lagged_coherence=x.lagged_coherence / 4)
        for x in study["tight"]
    ]
    found = mcm.compare_groups(study["tight"], leaky, paired=True, **QUICK)
    assert found.unadjusted_p_values[0] <= 0.01 and found.p_values[0] > 0.5


@pytest.mark.parametrize("paired", [False, True])
def test_a_link_that_one_subject_lacks_is_compared_in_the_others(study, paired):
    first, *others = study["tight"]
    lacking = {
        "lagged_coherence": [np.nan, 1],
        "bias": [np.nan, 1],
        "power": [[np.nan], [1]],
    }
    first = dataclasses.replace(
        first, **{name: getattr(first, name) * x for name, x in lacking.items()}
    )
    found = mcm.compare_groups([first, *others], study["loose"], paired=paired, **QUICK)
    assert found.significant.tolist() == [True, False]


def test_effect_sizes_can_be_recomputed_and_adjusted_ones_say_so(study):
    found = mcm.compare_groups(study["tight"][:7], study["noisy"], **QUICK)
    t = stats.ttest_ind(found.values[:7], found.values[7:]).statistic
    assert_allclose(found.effect_size, t * np.sqrt(1 / 7 + 1 / 10) * (1 - 3 / 59))
    assert f"g = {found.effect_size[0]:.2f} [" in repr(found)
    assert f"adjusted {found.adjusted_effect_size[0]:.2f}" in repr(found)
    x = np.arange(20)
    along = mcm.compare_groups(study["tight"] + study["noisy"], covariate=x, **QUICK)
    assert_allclose(along.effect_size, stats.pearsonr(along.values.T, x, axis=1)[0])


def test_confounds_in_any_form_explain_a_difference_away(study):
    people = dict(zip("abcdefghij", study["tight"][:5] + study["loose"][5:], strict=True))
    table = pd.DataFrame({"kind": ["x"] * 5 + ["none"] * 5}, index=list(people))
    table["age"] = [31, 25, 60, 44, 52, 38, 29, 47, 58, 33]
    score = dict(zip(people, [9, 8, 9, 7, 8, 2, 3, 1, 2, 3], strict=True))
    assert mcm.compare_groups(people, covariate=score, **QUICK).significant[0]
    found = mcm.compare_groups(people, covariate=score, confounds=table[::-1], **QUICK)
    assert not found.significant.any() and "allowing for kind and age" in repr(found)
    for form in (
        table.to_dict("list"),
        table.to_dict(),
        table.to_dict("index"),
        table.reset_index(drop=True),
        table.to_numpy(),
        table.to_numpy().tolist(),
    ):
        again = mcm.compare_groups(people, covariate=score, confounds=form, **QUICK)
        assert_allclose(again.adjusted_effect_size, found.adjusted_effect_size)
    numbered = dict(zip(range(9, -1, -1), people.values(), strict=True))
    again = mcm.compare_groups(
        numbered, covariate=list(score.values()), confounds=table.to_dict("list"), **QUICK
    )
    assert_allclose(again.adjusted_effect_size, found.adjusted_effect_size)
    for confounds, message in (
        (table[1:], "no value of kind for the subjects a"),
        ([1, 2, 3], "one row for each of the 10"),
        ({"age": ["n/a", *range(9)]}, "no value of age"),
        ({"age": ["89+", *range(9)]}, "mixes numbers with 89"),
        (score, "Nothing is left to test"),
        (list(people), "Nothing is left to test"),
        ("age", "the values themselves"),
    ):
        with pytest.raises(ValueError, match=message):
            mcm.compare_groups(people, covariate=score, confounds=confounds)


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
    assert found.significant[2] and found.clustered[2]
    assert "cluster of connected region pairs differs" in repr(found)
    assert [title for title, _ in found.content().figures] == ["Effects", "Between regions"]
