"""The shallow ConvNet as a scikit-learn classifier."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._checks import (
    Seed,
    check_count,
    check_jobs,
    check_memory,
    check_range,
    import_extra,
    make_seed,
)
from .._docs import fill_doc
from ..adapters.sensors.signals import Signals
from ..core.linalg import Array
from ..power.estimator import EpochsEstimator


class ShallowConvNet(ClassifierMixin, EpochsEstimator):
    """The shallow convolutional network of Schirrmeister et al. (2017).

    A convolution over time and one over channels are followed by batch normalisation,
    squaring, mean pooling, a logarithm, dropout and a softmax layer. It learns band
    power from unfiltered epochs, and needs the ``convnet`` extra.

    Parameters
    ----------
    n_filters : int
        The number of units in each of the two convolutions.
    kernel_size : int
        The length of the temporal filters, in samples. The defaults of this and the
        next two suit sampling rates of 100 to 250 Hz.
    pool_size : int
        The length of a pooling window, in samples. A shorter epoch is pooled whole.
    pool_stride : int
        The step between pooling windows, in samples.
    dropout : float
        The share of features that are left out in each training step.
    max_iter : int
        The number of passes through the training epochs.
    batch_size : int
        The largest number of epochs in one training step.
    learning_rate : float
        AdamW's first step size. It falls to zero along a cosine.
    weight_decay : float
        AdamW's weight decay.
    n_jobs : int | None
        The number of torch threads. ``None`` is 1, and -1 is all cores. Rounding, and
        with it the trained weights, can depend on it.
    random_state : None | int | instance of Generator | instance of RandomState
        The seed of the first weights, the batches and the dropout. Torch's global
        generator is not used.

    Attributes
    ----------
    classes_ : array, shape (n_classes,)
        The classes.
    weights_ : dict of array
        The trained parameters, by layer.
    scale_ : array, shape (n_channels,)
        What each channel is divided by, after each epoch's mean is removed.
    loss_curve_ : array, shape (max_iter,)
        The mean cross-entropy of each training pass.
    n_iter_ : int
        The number of passes.
    n_features_in_ : int
        The number of channels.
    n_times_ : int
        The number of samples in an epoch.
    info_ : instance of Info | None
        The channels in use, if it was fitted on ``Epochs``.

    Examples
    --------
    >>> classes = labelled.to_classes(3)[0]
    >>> net = ShallowConvNet(max_iter=3, random_state=0)
    >>> net.fit(labelled.broadband[:40], classes[:40])
    >>> net.score(labelled.broadband[40:], classes[40:])
    """

    def __init__(
        self,
        *,
        n_filters: int = 40,
        kernel_size: int = 25,
        pool_size: int = 75,
        pool_stride: int = 15,
        dropout: float = 0.5,
        max_iter: int = 30,
        batch_size: int = 32,
        learning_rate: float = 0.005,
        weight_decay: float = 0.01,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_filters = n_filters
        self.kernel_size = kernel_size
        self.pool_size = pool_size
        self.pool_stride = pool_stride
        self.dropout = dropout
        self.max_iter = max_iter
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit(self, X: Signals, y: ArrayLike | None) -> None:
        network = _import_network()
        settings = self._settings(network)
        data = self._read_training(X, None)
        y = column_or_1d(y)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(codes) != len(data) or len(classes) < 2:
            raise ValueError(
                f"y must give each of the {len(data)} epochs one of at least 2 classes, "
                f"got {len(codes)} labels in {len(classes)} classes."
            )
        if data.shape[-1] <= self.kernel_size:
            raise ValueError(
                f"The epochs have {data.shape[-1]} samples, and kernel_size is "
                f"{self.kernel_size}. Use longer epochs or a shorter kernel."
            )
        batch = min(settings.batch_size, len(data)) * data.shape[-1]
        n_values = settings.n_filters * (settings.n_filters * data.shape[1] + batch)
        remedy = "Use fewer epochs or filters, or resample the epochs."
        check_memory(12.0 * data.size + 20.0 * n_values, "Training", remedy)
        spread = np.sqrt(data.var(axis=-1).mean(axis=0))
        flat = spread <= 1e-12 * np.abs(data[:, :, 0]).max(axis=0)
        if flat.all():
            raise ValueError("The data are flat. Check how they were read.")
        scale = np.where(flat, np.inf, spread)
        self.weights_, self.loss_curve_ = network.train(
            _standardize(data, scale), codes, settings, make_seed(self.random_state)
        )
        self.classes_, self.scale_, self.n_times_ = classes, scale, data.shape[-1]
        self.n_iter_ = len(self.loss_curve_)

    @fill_doc
    def predict_proba(self, X: Signals) -> Array:
        """Estimate the probability of each class.

        {takes_epochs}
        probabilities : array, shape (n_epochs, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        check_is_fitted(self, "weights_")
        network = _import_network()
        data = self._read(X)
        if data.shape[-1] != self.n_times_:
            raise ValueError(
                f"The network was trained on epochs of {self.n_times_} samples, got "
                f"{data.shape[-1]}. Prepare the epochs as for training."
            )
        data = _standardize(data, self.scale_)
        logits = network.predict(self.weights_, data, self._settings(network))
        return softmax(logits.astype(float), axis=1)

    @fill_doc
    def predict(self, X: Signals) -> Array:
        """Give each epoch its most probable class.

        {takes_epochs}
        classes : array, shape (n_epochs,)
            The classes.
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _settings(self, network: ModuleType) -> Any:
        check_jobs(self.n_jobs)
        counts = ("n_filters", "kernel_size", "pool_size", "pool_stride", "max_iter")
        return network.ConvNetSettings(
            **{name: check_count(name, getattr(self, name)) for name in counts},
            batch_size=check_count("batch_size", self.batch_size),
            dropout=check_range("dropout", self.dropout, 0, 0.99),
            learning_rate=check_range("learning_rate", self.learning_rate, 1e-12),
            weight_decay=check_range("weight_decay", self.weight_decay, 0),
            n_threads=effective_n_jobs(self.n_jobs or 1),
        )


def _import_network() -> ModuleType:
    import_extra("torch", "convnet", "ShallowConvNet")
    from ..core.power import convnet

    return convnet


def _standardize(data: Array, scale: Array) -> Array:
    centred = data - data.mean(axis=-1, keepdims=True)
    centred /= scale[:, None]
    return centred.astype(np.float32)
