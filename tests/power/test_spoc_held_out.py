"""SPoC's default test, its cleaning, and its choice of dimensions."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm
from mne_connect_music.core.power.bandpower import band_factors, band_pass
from mne_connect_music.core.power.spoc import SPoCSettings
from mne_connect_music.core.power.spoc_fits import Fitter
from mne_connect_music.core.power.spoc_scores import Scoring, best_scores
from mne_connect_music.core.power.spoc_screen import leading_eigenvectors, screen_scores
from mne_connect_music.core.power.surrogates import draw_for_design, find_design

TRIAL = np.arange(120)
DESIGNS = {
    "alternating": (lambda noise: TRIAL % 2.0, "alternating", "shuffle"),
    "random": (lambda noise: noise, "random", "shuffle"),
    "short blocks": (lambda noise: TRIAL // 8 % 2.0, "blocks", "block order"),
    "long blocks": (lambda noise: TRIAL // 20 % 2.0, "blocks", "block edges"),
    "staircase": (
        lambda noise: TRIAL // 10 + TRIAL // 10 % 2.0,
        "drifting",
        "autoregression",
    ),
    "periodic": (lambda noise: np.sin(TRIAL / 2), "drifting", "autoregression"),
    "walk": (np.cumsum, "drifting", "autoregression"),
    "learning": (
        lambda noise: np.exp(1.5 * np.exp(-TRIAL / 30) + 0.4 * noise),
        "drifting",
        "autoregression",
    ),
}


def as_epochs(X):
    return mne.EpochsArray(X, mne.create_info(X.shape[1], 100.0, "seeg"))


def drifting(rng, n_times=30):
    """Three channels whose gain both wanders and settles."""
    gain = 0.04 * rng.standard_normal((120, 3)).cumsum(axis=0)
    gain += np.outer(np.exp(-TRIAL / 30), rng.normal(0, 0.5, 3))
    return np.exp(gain)[..., None] * rng.standard_normal((120, 3, n_times))


@pytest.mark.parametrize("name", DESIGNS)
def test_each_design_is_recognised_and_its_effect_found(name):
    make, design, surrogates = DESIGNS[name]
    rng = np.random.default_rng(0)
    X, z = drifting(rng), make(rng.standard_normal(120))
    # Only what changes within a fold can count, which is little of a walk.
    X[:, 1] *= np.exp(-0.4 * (z - z.mean()) / z.reshape(5, -1).std(axis=1).mean())[:, None]
    found = as_epochs(X).apply_spoc(z, n_permutations=99, rng=0)
    assert (found.design, found.surrogates) == (design, surrogates)
    assert found.p_values[0] <= 0.05 and found.correlation[0] < -0.4
    assert np.abs(found.patterns[0]).argmax() == 1
    assert_allclose(found.statistic[0], -found.correlation[0])
    assert repr(found).startswith("SPoC found") and "against 99 " in repr(found)
    assert found.detrended == ("detrended" in found.methods) == (surrogates != "shuffle")


@pytest.mark.slow
def test_false_alarms_where_the_recording_drifts():
    rng, alarms, shuffled = np.random.default_rng(0), [], []
    folds = [(np.setdiff1d(TRIAL, test), test) for test in np.split(TRIAL, 3)]
    for make, *_ in list(DESIGNS.values()) * 50:
        X, z = drifting(rng), make(rng.standard_normal(120))
        fitter = Fitter(X @ X.mT, np.ones(120), [3], SPoCSettings(2))
        design = find_design(z, TRIAL)
        clock = None if design.surrogates == "shuffle" else TRIAL
        targets = np.vstack([z, draw_for_design(z, TRIAL, design, 19, rng)])
        scoring = Scoring(fitter, folds, 2, clock, False)
        alarms.append(best_scores(scoring, targets).argmax() == 0)
        if make is np.cumsum:
            targets = np.vstack([z, rng.permuted(np.tile(z, (19, 1)), axis=1)])
            shuffled.append(
                best_scores(scoring._replace(clock=None), targets).argmax() == 0
            )
    assert sum(alarms) <= 31  # the 99th percentile of 400 draws at 5%
    assert np.reshape(alarms, (50, -1)).sum(axis=0).max() <= 8
    assert np.mean(shuffled) > 0.15  # so this is the hard case


@pytest.mark.parametrize(("method", "count"), [("lambda", 6), ("r2", 2)])
def test_the_null_is_the_whole_analysis_of_each_surrogate(method, count):
    rng = np.random.default_rng(0)
    X, z = rng.standard_normal((60, 12 if method == "lambda" else 3, 30)), np.arange(60) % 2
    X[::7] *= 4
    X[:, 0] *= 1 + z[:, None]
    options = {"method": method, "n_components": 2, "cv": 3}
    found = as_epochs(X).apply_spoc(z, n_permutations=count, rng=3, **options)
    shuffles = np.random.default_rng(3).permuted(np.tile(z, (count, 1)), axis=1)
    for value, target in zip(found.null, shuffles, strict=True):
        refit = as_epochs(X).apply_spoc(target, **options)
        held_up = refit.correlation * np.sign(refit.training_correlation)
        assert refit.detrended or np.isclose(value, held_up.max(), atol=1e-4)
    assert "too few surrogates" in repr(found)


@pytest.mark.parametrize(("unit", "reg"), [(1.0, 0.0), (1e-26, 0.1)])
def test_screened_scores_are_those_of_the_whole_analysis(unit, reg):
    rng = np.random.default_rng(0)
    X, targets = rng.standard_normal((120, 40, 50)), rng.standard_normal((60, 120))
    X[:, 0] *= np.exp(0.3 * targets[0])[:, None]
    weights, settings = rng.uniform(0.5, 1, 120), SPoCSettings(2, reg=reg)
    fitter = Fitter(unit * X @ X.mT, weights, [40] if reg else [8, 40], settings)
    folds = [(np.setdiff1d(TRIAL, test), test) for test in np.split(TRIAL, 3)]
    scoring = Scoring(fitter, folds, 2, TRIAL, False, unmix=not reg)
    quick, whole = screen_scores(scoring, targets), best_scores(scoring, targets)
    assert quick[0] == pytest.approx(whole[0], abs=1e-10) and whole[0] > 0.7
    assert np.median(np.abs(quick - whole)) < 0.05 * whole[1:].std()
    assert np.corrcoef(quick[1:], whole[1:])[0, 1] > 0.95


@pytest.mark.parametrize("top", [1.2, 2.0, 1e4])
def test_leading_eigenvectors_whatever_the_spread_of_the_values(top):
    axes = np.linalg.qr(np.random.default_rng(1).standard_normal((5, 40, 40)))[0]
    values = np.r_[top, -1.1, 1.0, np.linspace(-0.7, 0.7, 37)]
    found, vectors = leading_eigenvectors(np.float32(axes * values @ axes.mT), 3)
    assert_allclose(found, np.tile(values[:3], (5, 1)), rtol=5e-3)
    assert np.abs(np.vecdot(vectors, axes.mT[:, :3])).min() > 0.999


def test_sources_that_follow_the_target_alike_are_separated():
    rng, errors = np.random.default_rng(0), []
    for _ in range(5):
        sources, z = rng.standard_normal((120, 10, 60)), TRIAL % 2
        own = 0.25 * rng.standard_normal((120, 3))
        sources[:, :3] *= np.exp(own - 0.4 * z[:, None])[..., None]
        mixing = rng.standard_normal((10, 10))
        both = [as_epochs(mixing @ sources).apply_spoc(z, tune=t) for t in (True, False)]
        alike = [np.abs(np.corrcoef(mixing.T[:3], r.patterns)[:3, 3:]) for r in both]
        errors.append([1 - table.max(axis=1).min() for table in alike])
    separated, plain = np.mean(errors, axis=0)
    assert separated < plain / 5
    found = both[0]
    assert found.correlation[:3].max() < -0.5 and found.fold_similarity[:, :3].min() > 0.95
    assert "Flury" in found.methods and "Flury" not in both[1].methods
    assert "raise n_components" not in repr(found)
    fewer = as_epochs(mixing @ sources).apply_spoc(z, n_components=2)
    assert "raise n_components" in repr(fewer)


def test_unmixing_keeps_the_score_of_steady_sources():
    rng, scores = np.random.default_rng(0), []
    folds = [(np.setdiff1d(TRIAL, test), test) for test in np.split(TRIAL, 5)]
    for _ in range(12):
        X, z = rng.standard_normal((120, 16, 8)), rng.standard_normal((1, 120))
        X[:, :2] *= np.exp(0.2 * z.T)[..., None]
        fitter = Fitter(X @ X.mT, np.ones(120), [16], SPoCSettings(4))
        plans = (Scoring(fitter, folds, 4, None, False, unmix) for unmix in (True, False))
        scores.append([best_scores(plan, z)[0] for plan in plans])
    assert np.divide(*np.mean(scores, axis=0)) > 0.93


def test_without_evidence_all_dimensions_stay():
    rng = np.random.default_rng(0)
    epochs = as_epochs(rng.standard_normal((90, 40, 50)))
    kept = [epochs.apply_spoc(z).n_dims for z in rng.standard_normal((8, 90))]
    assert np.mean(np.equal(kept, 40)) > 0.6


def test_a_target_that_only_shares_a_trend_gets_no_score():
    rng = np.random.default_rng(0)
    X, z = rng.standard_normal((120, 3, 100)), TRIAL / 6 + rng.standard_normal(120)
    X[:, 0] *= np.exp(TRIAL / 60)[:, None]
    found = as_epochs(X).apply_spoc(z, n_components=1, n_permutations=39, rng=0)
    assert found.training_correlation[0] > 0.8
    assert abs(found.correlation[0]) < 0.25 and found.p_values[0] > 0.05


def test_two_blocks_cannot_be_tested():
    X = np.random.default_rng(0).standard_normal((120, 3, 30))
    X[60:, 0] *= 2
    found = as_epochs(X).apply_spoc(TRIAL >= 60, n_permutations=99)
    assert found.correlation[0] > 0.7 and found.p_values.min() == 1
    assert "untested" in repr(found) and "fewer than 4 blocks" in repr(found)
    assert "p =" not in repr(found) and "no test was possible" in found.methods


def test_bursts_and_a_loose_channel_do_not_decide_the_filters(truth, forward):
    rng, data = np.random.default_rng(0), truth.epochs.get_data()
    size = data.std()
    data[:, 5] += 10 * size * rng.standard_normal(data[:, 5].shape)
    loud = np.argsort(truth.target)[:3]
    data[loud, 20:23] += 50 * size * rng.standard_normal((3, 1, data.shape[-1]))
    epochs = mne.EpochsArray(data, truth.epochs.info)
    z = np.argsort(np.argsort(truth.target))  # which the quietest epochs can sway
    found, plain = (epochs.apply_spoc(z, clean=clean) for clean in ("auto", False))
    name = epochs.ch_names[5]
    assert found.quality.left_out == {name: "loose"} and name not in found.ch_names
    assert found.quality.weights[loud].max() < 0.01
    assert f"loose channel {name}" in repr(found) and "less weight" in repr(found)
    assert name in found.methods and "weight" not in plain.methods.split("\n")[0]
    assert abs(np.corrcoef(found.patterns[0], np.delete(truth.pattern, 5))[0, 1]) > 0.98
    assert_allclose(forward["source_rr"][found.localize(forward).data.argmax()], truth.pos)
    for result, has_burst in ((plain, True), (found, False)):
        burst = np.isin(result.ch_names, epochs.ch_names[20:23])
        assert (np.abs(np.corrcoef(burst, result.patterns)[0, 1:]).max() > 0.9) == has_burst


def test_weights_create_no_relation():
    """A source that makes its epochs loud must not make the others seem to fall."""
    X, z = np.random.default_rng(0).standard_normal((200, 4, 100)), np.arange(200) % 3 == 0
    X[z, 0] *= 5
    found = as_epochs(X).apply_spoc(z, n_permutations=99, rng=0)
    assert found.quality.weights[z].max() < 0.5 and found.correlation[0] > 0.9
    assert np.abs(found.training_correlation[1:]).max() < 0.3
    assert found.p_values[1:].min() > 0.05


def test_the_plain_estimator_is_the_papers(truth):
    found = truth.epochs.apply_spoc("target", clean=False, tune=False)
    plain = mcm.SPoC().fit(truth.epochs.copy().set_eeg_reference(), truth.target)
    assert_allclose(found.training_correlation, plain.correlations_)
    assert_allclose(found.filters, plain.filters_, atol=1e-6 * np.abs(plain.filters_).max())
    assert found.reduction is None and "ordered the dimensions" not in found.methods


def test_tuning_reduces_for_a_rhythm_and_not_for_a_hidden_source():
    rng, scores, kept = np.random.default_rng(0), [], []
    band = {"fmin": 8, "fmax": 12, "n_components": 1}
    for _ in range(6):
        X, z = rng.standard_normal((90, 64, 100)), rng.standard_normal(90)
        X[:, 0] += 3 * band_pass(rng.standard_normal((90, 100)), 100, 9, 11)
        X[:, 0] *= np.exp(0.15 * z)[:, None]
        tuned, full = (as_epochs(X).apply_spoc(z, tune=t, **band) for t in (True, False))
        scores.append(
            [r.correlation[0] * np.sign(r.training_correlation[0]) for r in (tuned, full)]
        )
        kept.append(tuned.n_dims)
    assert tuned.reduction == "ssd" and np.median(kept) < 32
    assert np.subtract(*np.mean(scores, axis=0)) > 0.15
    X[:, 1:-1] += 3 * band_pass(rng.standard_normal((90, 62, 100)), 100, 9, 11)
    X[:, -1] *= np.exp(0.8 * z)[:, None]  # the last in SSD's order
    hidden = as_epochs(X).apply_spoc(z, **band)
    assert_array_equal(hidden.n_dims, 64)
    assert np.abs(hidden.filters[0]).argmax() == 63


def test_a_fold_does_not_see_its_test_targets(truth):
    first = truth.epochs.apply_spoc(truth.target, n_components=1)
    changed = np.r_[truth.target[:40][::-1], truth.target[40:]]
    second = truth.epochs.apply_spoc(changed, n_components=1)
    assert_allclose(second.prediction[:40], first.prediction[:40])
    assert second.n_dims[0] == first.n_dims[0]


@pytest.mark.parametrize("window", [slice(0, 600), slice(100, 400)])
@pytest.mark.parametrize("band", [(8, 12), (None, 40), (8, None)])
def test_band_factors_give_the_covariance_of_filtered_samples(band, window):
    X = np.random.default_rng(0).standard_normal((2, 3, 600)) + np.arange(600)
    factors = band_factors(X, 100, *band, window)[0]
    expected = [np.cov(x, bias=True) for x in band_pass(X, 100, *band)[..., window]]
    assert_allclose(factors @ factors.mT, expected, atol=1e-10)


def test_each_option_changes_the_methods(toy):
    X, y, _ = toy
    epochs, tested = as_epochs(X), {"n_permutations": 19, "rng": 0}
    changes = [{}, {"clean": False}, {"rank": 4}, {"n_components": 2}, {"cv": 3}]
    changes += [{"null": null} for null in ("prewhiten", "shift", "phase", "shuffle")]
    changes += [{"reg": 0.1}, {"tmax": 0.5}, {"fmin": 8}, {"n_permutations": 20}]
    texts = {epochs.apply_spoc(y, **tested | change).methods for change in changes}
    assert len(texts) == len(changes)


def test_movement_lowers_the_mu_rhythm(read_eegbci):
    raw = read_eegbci(3, 7, 11).filter(1, None)
    epochs = mne.Epochs(raw, None, ["T0", "T1", "T2"], 0.5, 4, baseline=None, preload=True)
    moving = epochs.events[:, 2] != epochs.event_id["T0"]
    found = epochs.apply_spoc(moving, fmin=8, fmax=13, n_permutations=99, rng=0)
    assert found.design == "alternating" and len(repr(found).splitlines()) <= 13
    assert found.p_values[0] == 0.01 and found.correlation[0] < -0.4
    peak = found.ch_names[found.patterns[0].argmax()]
    assert peak.lstrip("F")[0] == "C" and peak[-1] in "3456"
    assert f"strongest at {peak}" in repr(found)
    # The ocular projectors go with the patterns, and so reach the lead field.
    assert len(found.to_evoked().info["projs"]) >= len(found.quality.pattern_kinds) > 0


def test_both_hand_areas_show_beside_a_stronger_posterior_effect(eegbci_path):
    paths = [str(eegbci_path(run)).replace("S001", "S005") for run in (3, 4, 7, 8, 11, 12)]
    raw = mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage("fsaverage_1005").filter(1, None)
    epochs = mne.Epochs(raw, None, ["T0", "T1", "T2"], 0.5, 4, baseline=None, preload=True)
    moving = epochs.events[:, 2] != epochs.event_id["T0"]
    found = epochs.apply_spoc(moving, fmin=8, fmax=13, n_permutations=39, rng=0)
    falls = (found.p_values <= 0.05) & (found.correlation < 0)
    peaks = set(np.array(found.ch_names)[found.patterns[falls].argmax(axis=1)])
    assert peaks & {"FC3", "C3", "CP3"} and peaks & {"FC4", "C4", "CP4"}


def test_a_short_cycle_is_not_called_random():
    X = np.random.default_rng(0).standard_normal((120, 3, 30))
    found = as_epochs(X).apply_spoc(TRIAL % 3, n_permutations=19, rng=0)
    assert "no slow changes" in repr(found) and "no slow changes" in found.methods


def test_a_named_null_with_few_surrogates_claims_no_absence():
    rng = np.random.default_rng(0)
    X, z = rng.standard_normal((120, 3, 30)), rng.standard_normal(120)
    X[:, 0] *= np.exp(z)[:, None]
    found = as_epochs(X).apply_spoc(z, n_permutations=9, null="shuffle", rng=0)
    assert "too few surrogates" in repr(found)


def test_too_few_shifts_claim_no_absence():
    rng = np.random.default_rng(0)
    X, z = rng.standard_normal((15, 3, 30)), rng.standard_normal(15)
    X[:, 0] *= np.exp(z)[:, None]
    found = as_epochs(X).apply_spoc(z, n_permutations=99, null="shift", cv=3, rng=0)
    assert "too few surrogates" in repr(found)


@pytest.mark.parametrize("rank", [3, 5, 10])
def test_few_sources_in_many_channels(rank):
    rng = np.random.default_rng(0)
    X, z = rng.standard_normal((80, rank, 60)), rng.standard_normal(80)
    X[:, :2] *= np.exp(0.4 * z)[:, None, None]
    found = as_epochs(rng.standard_normal((40, rank)) @ X).apply_spoc(z, n_components=8)
    assert len(found.correlation) == min(rank, 8) and found.correlation[0] > 0.8


def test_a_named_null_scores_the_plain_correlation():
    rng = np.random.default_rng(0)
    X, z = drifting(rng), rng.standard_normal(120).cumsum()
    plain = {"clean": False, "tune": False, "n_components": 1}
    found = as_epochs(X[:, [0, 0]]).apply_spoc(z, null="shift", **plain)
    folds = zip(X[:, 0].var(axis=1).reshape(5, -1), z.reshape(5, -1), strict=True)
    expected = [abs(np.corrcoef(*fold)[0, 1]) for fold in folds]
    assert_allclose(np.abs(found.fold_correlations[:, 0]), expected)
    assert "detrended" not in found.methods


def test_the_methods_name_the_sizes_and_the_shortcut_that_applied():
    rng = np.random.default_rng(0)
    X, z = rng.standard_normal((60, 20, 30)), rng.standard_normal(60)
    tested = as_epochs(X).apply_spoc(z, n_permutations=19, rng=0)
    assert "first 8, 16 or all" in tested.methods
    assert "subspace iteration" in tested.methods
    few = as_epochs(X[:, :12]).apply_spoc(z, n_permutations=19, rng=0)
    for other in (few, replace(tested, unmixed=None)):  # the latter as in an older file
        assert "subspace iteration" not in other.methods
