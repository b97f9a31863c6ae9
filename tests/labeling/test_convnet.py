import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_connect_music as mcm


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(scope="module")
def task(rhythms, simulate_rhythms):
    raw = simulate_rhythms(rhythms[0].info, rhythms[2], seconds=600)[0]
    result = mcm.make_posthoc_labels(
        raw, fmin=8, fmax=12, n_components=5, picks=range(8), rng=0
    )
    return result.broadband.get_data(), result.to_classes(3)[0].to_numpy()


def test_learns_three_classes_and_not_shuffled_ones(torch, task):
    X, y = task
    net = mcm.ShallowConvNet(max_iter=15, random_state=0)
    assert net.fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.7
    y = np.random.default_rng(0).permutation(y)
    error = np.sqrt(2 / 9 / 300)
    assert abs(net.fit(X[:300], y[:300]).score(X[300:], y[300:]) - 1 / 3) < 3 * error


def test_equals_the_papers_layers(torch):
    X = np.random.default_rng(0).standard_normal((12, 5, 160))
    net = mcm.ShallowConvNet(max_iter=2, random_state=0).fit(X, list("abc") * 4)
    w = {name: torch.tensor(value) for name, value in net.weights_.items()}
    assert w["temporal"].shape == (40, 25)
    x = (X - X.mean(axis=-1, keepdims=True)) / net.scale_[:, None]
    layers = torch.nn.functional
    x = layers.conv2d(torch.tensor(x).float()[:, None], w["temporal"][:, None, None])
    x = layers.conv2d(x, w["spatial"][..., None])[:, :, 0].mT
    x = (x - w["norm_mean"]) / (w["norm_var"] + 1e-5).sqrt() * w["norm_gain"] + w[
        "norm_bias"
    ]
    x = x.mT.square().unfold(-1, 75, 15).mean(-1).log().flatten(1)
    expected = (x @ w["dense"].T + w["dense_bias"]).softmax(1).numpy()
    assert_allclose(net.predict_proba(X), expected, atol=1e-5)
    assert_array_equal(net.predict(X), np.array(list("abc"))[expected.argmax(axis=1)])


def test_seed_units_and_global_state(torch, task):
    X, y = task[0][:30], np.arange(30) % 3

    def fit(data, seed=0):
        net = mcm.ShallowConvNet(max_iter=2, random_state=seed)
        return net.fit(data, y).predict_proba(data)

    seed, n_threads = torch.get_rng_state(), torch.get_num_threads()
    expected = fit(X)
    mcm.ShallowConvNet(max_iter=1, n_jobs=n_threads + 1).fit(X, y)
    assert torch.equal(torch.get_rng_state(), seed)
    assert torch.get_num_threads() == n_threads
    assert_array_equal(fit(X), expected)
    assert_allclose(fit(X * np.geomspace(1e-8, 1e6, 8)[:, None]), expected, atol=1e-4)
    assert np.abs(fit(X, seed=1) - expected).max() > 0.01
    assert np.isfinite(fit(X * (np.arange(8) > 0)[:, None])).all()  # a flat reference


def test_bad_input(torch, task):
    X, y = task[0][:6], np.arange(6) % 2
    net = mcm.ShallowConvNet(max_iter=1)
    for data, target, message in [
        (X[..., :20], y, "kernel_size"),
        (X, y[:5], "5 labels"),
        (X, 0 * y, "1 classes"),
        (X, y + 0.5, "continuous"),
        (0 * X, y, "flat"),
    ]:
        with pytest.raises(ValueError, match=message):
            net.fit(data, target)
    with pytest.raises(ValueError, match="100 samples, got 90"):
        net.fit(X, y).predict(X[..., :90])


def test_without_torch():
    script = """
import sys
class NoTorch:
    def find_spec(self, name, *args):
        if name == "torch":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, NoTorch())
from mne_connect_music.labeling import *
ShallowConvNet().fit(None, None)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'pip install ".[convnet]"' in run.stderr.splitlines()[-1]
