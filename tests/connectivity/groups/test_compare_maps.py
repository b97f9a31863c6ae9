from dataclasses import replace
from itertools import product

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.sparse.csgraph import connected_components

import mne_connect_music as mcm
from mne_connect_music.adapters.head.anatomy import to_mni
from mne_connect_music.adapters.head.grid import SourceGrid
from mne_connect_music.adapters.head.morphing import find_neighbours
from mne_connect_music.wording.merging import merge_texts

import anatomies
from helpers import most_false_alarms

QUICK = {"n_resamples": 99, "rng": 0}
SPOT = np.array([-0.04, -0.02, 0.055])  # MNI


@pytest.fixture(scope="module")
def base(info, cortex_forward):
    truth = mcm.simulation.simulate_networks(info, cortex_forward, 2, n_epochs=20, rng=0)
    return truth.epochs.compute_interaction_map(cortex_forward, align=False, clean=False)


def bump(mni, center=SPOT):
    return np.exp(-0.5 * np.sum((mni - center) ** 2, axis=1) / 0.02**2)


@pytest.fixture(scope="module")
def people(base):
    """Make maps of smooth noise, with a bump of these heights."""
    mni = to_mni(base.grid, base.grid.pos)
    bumps = np.array([bump(mni, center) for center in mni[::12]])

    def make(heights, seed=0, louder=1.0):
        rng, made = np.random.default_rng(seed), []
        for height in heights:
            values, log_power = 0.15 * rng.standard_normal((2, len(bumps))) @ bumps
            values += height * bump(mni)
            fields = {"maps": values[None], "totals": values.mean(keepdims=True)}
            made.append(replace(base, powers=louder * np.exp(log_power[None]), **fields))
        return made

    return make


def error(found):
    return np.linalg.norm(to_mni(found.grid, found.grid.pos[found.peaks[0]]) - SPOT)


def test_each_design_finds_the_place_and_its_direction(people):
    high, low = people([1.2] * 8, louder=3), people([0] * 8, 1)
    for found, sign, words in (
        (mcm.compare_groups(high, low, names=("a", "b"), **QUICK), 1, "stronger in a"),
        (mcm.compare_groups(low, high, paired=True, **QUICK), -1, "stronger in second"),
        (mcm.compare_groups(high + low, covariate=range(16), **QUICK), -1, "falls with"),
    ):
        assert error(found) < 0.02 and sign * found.stc.data[found.peaks[0], 0] > 0
        assert found.significant[found.peaks[0]]
        assert np.all(found.p_values[np.abs(found.statistic) <= 2.5] == 1)
        text = repr(found)
        assert words in text and "central" in text and "louder rhythm may" in text
        assert "central-lh" in found.to_data_frame()["regions"][0]
    assert len(found.plot().axes) == 8
    assert_allclose(found.total_effect_size, stats.pearsonr(found.totals, range(16))[0])


def test_seven_pairs_get_the_least_p_despite_an_outlier(people):
    high, low = people([1.5] * 7), people([0] * 7, 1)
    high[3] = replace(high[3], maps=30 * people([0.3], 2)[0].maps)
    for seed in (0, 1):
        found = mcm.compare_groups(high, low, paired=True, rng=seed)
        assert found.cluster_p_values[0] <= 2 / 64 and error(found) < 0.025
        assert (64 * found.cluster_p_values[0]).is_integer()
    assert found.notes[0].endswith("size: 3.") and "all 64 sign flips" in found.methods
    assert "no clear effect at the peak" in repr(found)


def test_paired_clusters_have_the_p_of_all_sign_flips(people):
    first, second = people([0.7] * 7), people([0] * 7, 1)
    found = mcm.compare_groups(first, second, paired=True)
    changes, joined = np.subtract(*np.split(found.values, 2)), find_neighbours(found.grid)

    def masses(y):
        variance = y.var(axis=0, ddof=1) / len(y)
        t = y.mean(axis=0) / np.sqrt((variance + variance.mean()) / 2)
        for own in (t > 2.5, t < -2.5):
            labels = connected_components(joined[own][:, own], directed=False)[1]
            yield from np.bincount(labels, t[own] ** 2)

    flips = np.array(list(product((1, -1), repeat=7)))
    null = np.array([max(masses(x[:, None] * changes), default=0) for x in flips])
    expected = [np.mean(null >= mass * (1 - 1e-9)) for mass in masses(changes)]
    assert_allclose(found.cluster_p_values, sorted(expected))


def test_permutations_that_repeat_or_swap_the_groups_count(people):
    found = mcm.compare_groups(people([3] * 3), people([0] * 3, 1), n_resamples=499, rng=0)
    assert 0.07 < found.cluster_p_values[0] < 0.13  # 2 of 20


def test_a_confound_gives_no_false_alarms_once_it_is_allowed_for(people):
    alarms = np.zeros(2)
    for seed in range(40):
        age = np.random.default_rng(seed).standard_normal(16) + np.repeat([2, 0], 8)
        maps = people(age, seed)
        for k, confounds in enumerate((None, age)):
            options = {"confounds": confounds, "n_resamples": 19, "rng": seed}
            alarms[k] += mcm.compare_groups(maps[:8], maps[8:], **options).significant.any()
    assert alarms[0] >= 20 and alarms[1] <= most_false_alarms(40)


def test_contrasts_are_paired_or_compared_by_their_changes(people):
    def join(on, off, order):
        names = ("maps", "powers", "totals", "chance", "n_units")
        both = {
            k: np.concatenate([getattr(x, k) for x in (on, off)])[::order] for k in names
        }
        return replace(on, conditions=("on", "off")[::order], **both)

    on, off = people([1.5] * 6 + [0] * 6), people([0] * 12, 1)
    joined = list(map(join, on, off, [1, -1] * 6))
    within = mcm.compare_groups(joined[:6], **QUICK)
    expected = mcm.compare_groups(on[:6], off[:6], paired=True, **QUICK)
    assert_allclose(within.statistic, expected.statistic)
    between = mcm.compare_groups(joined[:6], joined[6:], **QUICK)
    assert between.significant.any() and error(between) < 0.02
    assert "(on minus off)" in repr(between) and "higher in first" in repr(between)
    assert "change in power" in repr(between) and "change in power" not in repr(within)


@pytest.mark.parametrize("kind", ["surface", "volume"])
def test_own_anatomies_are_morphed_to_the_template(base, people, kind):
    folder = anatomies.subjects_dir()
    if kind == "surface":  # her cortex is the template's, and her MNI transform is not
        src = mne.setup_source_space("anna", "ico4", subjects_dir=folder, add_dist=False)
        pos = np.vstack([space["rr"][space["vertno"]] for space in src])
        keys = ("type", "id", "np", "vertno", "subject_his_id")
        grid = SourceGrid(pos, np.eye(4), [{key: x[key] for key in keys} for x in src])
    else:
        cube = (
            np.mgrid[-0.12:0.12:0.008, -0.12:0.12:0.008, -0.1:0.12:0.008].reshape(3, -1).T
        )
        space = {
            "type": "discrete",
            "vertno": np.arange(len(cube)),
            "subject_his_id": "anna",
        }
        grid = SourceGrid(cube, np.eye(4), [space])
        pos = to_mni(grid, cube, folder)
    own = replace(base, grid=grid, maps=bump(pos)[None], powers=np.ones((1, len(pos))))
    flat = replace(base, maps=0 * base.maps)
    mean = mcm.InteractionMap.average([own, flat], subjects_dir=folder)
    assert mean.stc.subject == "fsaverage5"
    assert_allclose(2 * mean.values, bump(to_mni(mean.grid, mean.grid.pos)), atol=0.1)
    assert ("spheres" if kind == "surface" else "MNI space") in mean.methods
    with pytest.raises(ValueError, match="subject 0 cannot be morphed"):
        mcm.compare_groups([own, own], [flat, flat])


def test_a_studys_methods_give_ranges():
    texts = [
        "It took 30 epochs at 160 Hz. Left out: Fp1. One pattern went.",
        "It took 90 epochs at 160 Hz. Left out: T7 and T8.",
    ]
    assert merge_texts(texts) == (
        "It took 30 to 90 epochs at 160 Hz. Left out. One pattern went (1 of 2 recordings)."
    )
