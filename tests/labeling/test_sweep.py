from functools import partial
from importlib.util import find_spec

import joblib
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_connect_music as mcm
from mne_connect_music.labeling import Decoder, plot_sweep, plot_sweep_grid

sweep = partial(mcm.sweep_decoders, n_epochs=[30, None], noise=[0, 0.4], rng=0)
HAS_TORCH = find_spec("torch") is not None


class Spy(RegressorMixin, BaseEstimator):
    """Keep what it is given, and stop after some fits."""

    calls, limit = [], np.inf

    def fit(self, X, y):
        if len(Spy.calls) >= Spy.limit:
            raise KeyboardInterrupt
        Spy.calls.append((X, y))
        self.offset_ = y[0]
        return self

    def predict(self, X):
        return (X[:, 0].std(axis=-1) * 1e6 - self.offset_) ** 2


@pytest.fixture(autouse=True)
def _fresh_spy():
    Spy.calls, Spy.limit = [], np.inf


@pytest.fixture(scope="module")
def scores(labelled):
    return sweep(labelled, ["spoc", "csp"])


def test_batched_spoc_is_the_estimator(labelled, scores):
    assert len(scores) == 2 * 5 * 2 * 2
    assert set(scores["n_epochs"]) == {30, 96}
    for decoder in (mcm.SPoC(1), Decoder(mcm.SPoC(1), data="epochs")):
        found = sweep(labelled.select([1, 3]), decoder)
        expected = scores.query("decoder == 'SPoC' and source in (1, 3)")
        assert_allclose(found["score"], expected["score"], rtol=1e-7)


def test_batched_csp_is_mnes(rhythms):
    filters = np.random.default_rng(0).standard_normal((2, 6))
    result = mcm.make_posthoc_labels(
        rhythms[0], fmin=8, fmax=12, method=filters, picks=range(6)
    )
    found = sweep(result, "csp", n_epochs=[None], noise=0)
    model = make_pipeline(
        mne.decoding.CSP(2, component_order="alternate", cov_est="epoch"),
        LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"),
    )
    data = result.epochs.get_data()
    data -= data.mean(axis=-1, keepdims=True)
    for row, (_, y) in zip(found.itertuples(), result.to_classes().items(), strict=True):
        folds = cross_val_score(model, data, y, cv=KFold(5), scoring="roc_auc")
        assert_allclose([row.score, row.score_std], [folds.mean(), folds.std(ddof=1)])


def test_folds_are_chronological_and_only_training_is_noisy(labelled):
    one = labelled.select(2)
    found = sweep(one, Spy(), n_epochs=40, noise=0.3)
    data, z = one.epochs.get_data(), one.labels[2].to_numpy()
    folds = []
    for (X, y), test in zip(Spy.calls[:], np.split(np.arange(120), 5), strict=True):
        used = np.flatnonzero(np.isin(data[:, 0, 0], X[:, 0, 0]))
        assert len(used) == 40
        assert not np.isin(used, test).any()
        assert_allclose(np.corrcoef(y, z[used])[0, 1], 0.7)
        folds.append(np.corrcoef(Spy().fit(X, y).predict(data[test]), z[test])[0, 1])
    assert_allclose(found["score"], np.tanh(np.arctanh(folds).mean()))


def test_splitters_and_indices(labelled, scores):
    blocks = np.arange(120) // 24
    for cv in (KFold(5), [(blocks != k, blocks == k) for k in range(5)]):
        assert_frame_equal(sweep(labelled, ["spoc"], cv=cv), scores.iloc[:20])
    with pytest.raises(ValueError, match="leaves 5 epochs to train on"):
        sweep(labelled, "spoc", cv=[(range(5), range(5, 10))])


def test_a_class_needs_two_training_epochs(labelled):
    one = labelled.select(0)
    low, high = np.split(np.argsort(one.labels[0].to_numpy()), 2)
    cv = [(np.r_[low[:k], high[: 8 - k]], np.r_[low[-5:], high[-5:]]) for k in (1, 2, 4)]
    assert sweep(one, "csp", n_epochs=8, noise=0, cv=cv)["n_folds"].item() == 2


def test_folds_that_lack_a_class_do_not_count(rhythms):
    raw = (
        rhythms[0]
        .copy()
        .apply_function(lambda x: x * np.where(np.arange(12000) < 2400, 0.01, 1))
    )
    result = mcm.make_posthoc_labels(raw, fmin=8, fmax=12, method=np.eye(19)[0])
    assert set(sweep(result, "csp", n_epochs=[None])["n_folds"]) == {4}


@pytest.mark.parametrize("method", ["ica", "mne"])
def test_real_scores_fall_with_noise_and_fewer_epochs(real_labels, method):
    found = sweep(
        real_labels[method],
        ["spoc", "csp"],
        n_epochs=[50, None],
        noise=[0, 0.7],
        n_per_tertile=2,
    )
    means = found.groupby(["decoder", "n_epochs", "noise"])["score"].mean()
    means = means.to_numpy().reshape(2, 2, 2)
    # With that much noise, CSP is at chance for any number of epochs.
    assert (np.diff(means, axis=1)[..., 0] > 0).all()
    assert (np.diff(means, axis=2) < 0).all()


@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_any_back_end_gives_the_same_numbers(labelled, backend):
    trees = make_pipeline(
        FunctionTransformer(lambda x: np.log(x.var(axis=-1))), ExtraTreesClassifier(3)
    )
    decoders = {"SPoC": "spoc", "CSP": "csp", "trees": Decoder(trees, n_classes=3)}
    run = partial(sweep, labelled.select([0, 1]), decoders, cv=2)
    if backend == "loky":
        found = run(n_jobs=2)
    else:
        distributed = pytest.importorskip("distributed")
        cluster = distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        with cluster, distributed.Client(cluster), joblib.parallel_config("dask"):
            found = run(n_jobs=-1)
    assert_frame_equal(found, run(), check_exact=True)


def test_resumes_after_an_interruption(labelled, tmp_path):
    run = partial(sweep, labelled, Spy(), rng=None, checkpoint=tmp_path / "sweep.json")
    Spy.limit = 37
    with pytest.raises(KeyboardInterrupt):
        run()
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.json"]
    Spy.calls, Spy.limit = [], np.inf
    resumed = run()
    assert len(Spy.calls) == 100 - 35
    assert_frame_equal(resumed, sweep(labelled, Spy(), rng=resumed.attrs["seed"]))

    labelled.save(tmp_path / "labels.h5")
    again = partial(sweep, rng=None, checkpoint=tmp_path / "sweep.json")
    assert_frame_equal(again(mcm.read_result(tmp_path / "labels.h5"), Spy()), resumed)
    with pytest.raises(ValueError, match="other data, decoders"):
        run(noise=0.1)
    with pytest.raises(ValueError, match="other data, decoders"):
        again(labelled, {"Spy": mcm.SPoC()})
    with pytest.raises(ValueError, match="not the checkpoint"):
        run(checkpoint=tmp_path / "labels.h5")


def test_an_interrupted_write_leaves_the_checkpoint_whole(labelled, scores, tmp_path):
    run = partial(sweep, labelled, ["spoc", "csp"], checkpoint=tmp_path / "sweep.json")

    def write_half(path, text, *args):
        done = (tmp_path / "sweep.json").exists() and "CSP" in text
        path.write_bytes(text[: 20 if done else None].encode())
        if done:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("pathlib.Path.write_text", write_half)
        run()
    assert len(list(tmp_path.iterdir())) == 1
    assert_frame_equal(run(), scores)


def test_default_decoders(labelled):
    found = sweep(labelled.select(0), n_epochs=20, noise=0, cv=2)
    expected = dict(SPoC="correlation", CSP="roc_auc", ConvNet="accuracy")
    assert (
        found[["decoder", "metric"]].to_numpy().tolist()
        == [list(item) for item in expected.items()][: 2 + HAS_TORCH]
    )


@pytest.mark.parametrize(
    "options, error, message",
    [
        (dict(n_epochs=97), ValueError, "the folds leave 96"),
        (dict(noise=1), ValueError, "below 1"),
        (dict(noise=[]), ValueError, "empty"),
        (dict(cv=50), ValueError, "too few for 50 folds"),
        (dict(decoders="lda"), ValueError, "must be one of"),
        (dict(decoders=FunctionTransformer()), TypeError, "in a pipeline"),
        (dict(decoders=["spoc", mcm.SPoC()]), ValueError, "same name"),
        (dict(decoders=Decoder(Spy(), scoring="best")), ValueError, "best"),
        (dict(checkpoint="missing/sweep.json"), FileNotFoundError, "folder"),
        (dict(n_jobs=10**8), MemoryError, "Lower n_jobs"),
    ],
)
def test_bad_options(labelled, options, error, message):
    with pytest.raises(error, match=message):
        sweep(labelled, **{"decoders": "spoc"} | options)


def test_plots_show_the_scores(scores):
    high = scores.query("decoder == 'CSP' and tertile == 'high'")
    means = high.pivot_table("score", "noise", "n_epochs")
    figure, axes = plt.subplots(2, 2)
    assert plot_sweep(scores, axes=axes, show=False) is figure
    assert_allclose(axes[0, 1].lines[2].get_ydata(), means[96])
    assert_allclose(axes[1, 1].lines[2].get_ydata(), means.loc[0])
    assert axes[0, 1].get_ylabel() == "AUC"
    grid = plot_sweep_grid(scores, show=False)
    assert_allclose(grid.axes[5].images[0].get_array(), means)
    with pytest.raises(ValueError, match="lacks the columns noise"):
        plot_sweep(scores.drop(columns="noise"))
