"""SPoC in a group."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import combine_pvalues

import mne_connect_music as mcm
from mne_connect_music.core.power.spoc_group import partial_conjunction
from mne_connect_music.template.atlas import in_words


def with_p(result, *p_values):
    return {
        f"sub-{k}": replace(result, p_values=np.array([p, 1, 1, 1]))
        for k, p in enumerate(p_values)
    }


def test_the_test_is_fishers_without_the_best_subjects():
    p = np.array([0.3, 0.001, 0.04, 0.01])
    expected = [combine_pvalues(np.sort(p)[k:]).pvalue for k in range(4)]
    assert_allclose(partial_conjunction(p), expected)


def test_more_subjects_are_never_claimed_with_more_confidence():
    p = np.array([0.7, 0.8, 0.9])
    assert_allclose(partial_conjunction(p), combine_pvalues(p).pvalue)


def test_a_named_nulls_p_value_is_not_passed_off_as_held_out(result):
    named = replace(result, parameters=result.parameters | {"null": "shift"})
    for own, expected in ((result, 0), (named, 2)):
        group = mcm.power.combine_spoc(with_p(own, 0.01, 0.02))
        assert repr(group).count("fit to all epochs: p") == expected


@pytest.mark.parametrize("n_effects", [0, 2])
def test_the_count_is_too_high_in_one_study_of_twenty(n_effects):
    p = np.random.default_rng(0).uniform(size=(4000, 5))
    p[:, :n_effects] = 1e-9
    counts = np.array([np.sum(partial_conjunction(row) <= 0.05) for row in p])
    assert 0.04 < np.mean(counts > n_effects) < 0.06


def test_the_headline_says_in_how_many(result):
    for p_values, words in (
        ((0.01, 0.01, 0.02), "in all 3 subjects"),
        ((0.001, 0.5, 0.6), "in at least 1 of 3 subjects"),
        ((0.08, 0.09, 0.1), "No subject is significant alone"),
        ((0.04, 0.5, 0.9), "no evidence"),
    ):
        group = mcm.power.combine_spoc(with_p(result, *p_values))
        assert words in repr(group)
        assert_allclose(group.p_value, combine_pvalues(p_values).pvalue)
    assert "Fisher's method" in group.methods and "Biometrics" in group.methods
    assert len(group.plot(show=False).axes) == 1


def test_subjects_without_a_test_do_not_count(result):
    untested = replace(result, null=None, p_values=np.full(4, np.nan))
    group = mcm.power.combine_spoc(with_p(result, 0.01, 0.01) | {"late": untested})
    assert group.at_least == 2 and "test of their own: late" in repr(group)
    group = mcm.power.combine_spoc({"a": untested, "b": untested})
    assert np.isnan(group.p_value) and "not tested" in repr(group)
    assert "Fisher" not in group.methods and group.plot(show=False).axes


def test_the_sources_are_placed(info, cortex_forward):
    truth = mcm.simulation.simulate_spoc(
        info, cortex_forward, snr=8, n_epochs=120, n_background=10, rng=0
    )
    results = {
        name: truth.epochs[k::2].apply_spoc(-truth.target[k::2], n_permutations=39, rng=0)
        for k, name in enumerate("ab")
    }
    group = mcm.power.combine_spoc(results, dict.fromkeys(results, cortex_forward))
    region = group.subjects["region"][0]
    assert f"{in_words(region)} (2)" in repr(group) and "falls in 2" in repr(group)
    title = results["a"].plot_sources(cortex_forward, show=False)
    assert any(
        in_words(region) in text.get_text()
        for text in title.findobj(lambda x: hasattr(x, "get_text"))
    )
    above = group.plot(show=False).axes[3]
    (dots,) = [item for item in above.collections if item.get_gid() == "sources"]
    assert_allclose(dots.get_offsets(), group.components[["mni_x_mm", "mni_y_mm"]])
    tables = dict(list(group.components.groupby("subject")))
    assert mcm.power.combine_spoc(results, tables) == group


def test_every_significant_source_is_placed(result):
    two = replace(
        result,
        p_values=np.array([0.01, 0.02, 1, 1]),
        correlation=np.array([0.6, -0.5, 0.1, 0.1]),
        training_correlation=np.array([0.7, -0.6, 0.3, 0.3]),
    )
    regions = ["cuneus-lh", "precentral-lh", "insula-lh", "insula-rh"]
    head = pd.DataFrame({"component": range(4), "region": regions})
    head[["mni_x_mm", "mni_y_mm", "mni_z_mm"]] = np.arange(12.0).reshape(4, 3)
    group = mcm.power.combine_spoc({"a": two, "b": two}, {"a": head, "b": head})
    assert list(group.components["region"]) == regions[:2] * 2
    assert f"falls in 2 subjects: {in_words(regions[1])} (2)." in repr(group)
    assert f"rises in 2 subjects: {in_words(regions[0])} (2)." in repr(group)
    assert "falls" not in repr(replace(group, components=None))


def test_bad_input(result):
    pair = with_p(result, 0.1, 0.1)
    for arguments, error, message in (
        (([result, result],), TypeError, "a dict"),
        (({"a": result},), ValueError, "at least 2"),
        ((pair | {"c": 0.01},), TypeError, "result of c"),
        ((pair | {"c": replace(result, target_name="rt")},), ValueError, "differ"),
        ((pair, {"sub-7": None}), ValueError, "sub-7"),
        ((pair, {"sub-0": "a-fwd.fif"}), TypeError, "forward solution"),
    ):
        with pytest.raises(error, match=message):
            mcm.power.combine_spoc(*arguments)


def test_a_group_without_evidence_reports_no_effect(result):
    text = repr(mcm.power.combine_spoc(with_p(result, 0.04, *np.linspace(0.1, 1, 19))))
    assert "no evidence" in text and "As the target grows" not in text
    assert "1 subject is significant alone, and chance gives 1 in 20" in text
