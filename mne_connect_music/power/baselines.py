"""What SPoC is compared with (Dähne et al. 2014): channel power, and ICA."""

from __future__ import annotations

import warnings

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression

from .._checks import Seed, check_count, check_option, check_range, make_seed
from .._docs import fill_doc
from ..adapters.sensors.signals import (
    Signals,
    orient_components,
    own_reference_space,
    read_target,
)
from ..core.linalg import Array, moments, principal_axes
from ..core.power.spoc import correlate, fit_line
from .estimator import PowerRegressor, SpatialFilter


class ChannelPower(PowerRegressor):
    """Predict a target from the power of band-passed channels.

    Parameters
    ----------
    combine : 'regression' | 'best'
        Regress the target on all channels' power, or take the one channel that
        correlates best.
    info : instance of Info | None
        The channels of an array.

    Attributes
    ----------
    correlations_ : array, shape (n_channels,)
        The correlation of each channel's power with the target.
    coef_ : array, shape (n_channels,)
        The weights. Neither they nor the correlations are the field of a source.
    intercept_ : float
        The constant.

    Examples
    --------
    >>> ChannelPower().fit(X[:150], y[:150]).predict(X[150:])
    """

    def __init__(
        self, combine: str = "regression", *, info: mne.Info | None = None
    ) -> None:
        self.combine = combine
        self.info = info

    def _fit(self, X: Signals, y: ArrayLike | None) -> None:
        check_option("combine", self.combine, ("regression", "best"))
        power = self._read_training(X, self.info).var(axis=-1)
        target = read_target(y, len(power))
        self.correlations_ = correlate(power, target)
        scale = 1 / np.where(power.any(axis=0), power.mean(axis=0), np.inf)
        if self.combine == "best":
            scale *= np.arange(len(scale)) == np.abs(self.correlations_).argmax()
        model = LinearRegression().fit(power * scale, target)
        self.coef_, self.intercept_ = model.coef_ * scale, float(model.intercept_)

    def _power(self, X: Signals) -> Array:
        return self._read(X).var(axis=-1)


class ICAPower(PowerRegressor, SpatialFilter):
    """Predict a target from the independent component whose power follows it best.

    ``X`` holds band-passed epochs.

    Parameters
    ----------
    variance : float
        The share of the variance that the PCA before FastICA keeps.
    max_iter : int
        The most iterations of FastICA. With more sources than channels it seldom
        settles, so reaching this is no error; ``n_iter_`` tells.
    info : instance of Info | None
        The channels of an array.
    random_state : None | int | instance of Generator | instance of RandomState
        The seed of FastICA.

    Attributes
    ----------
    filters_, patterns_ : array, shape (n_components, n_channels)
        The components, by the size of their correlation with the target.
    correlations_ : array, shape (n_components,)
        Those correlations, in the training data.
    coef_, intercept_ : float
        The line from the first component's power to the target.
    n_iter_ : int
        The iterations of FastICA.

    Examples
    --------
    >>> ICAPower(0.7).fit(X[:150], y[:150]).predict(X[150:])
    """

    def __init__(
        self,
        variance: float = 0.99,
        *,
        max_iter: int = 200,
        info: mne.Info | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.variance = variance
        self.max_iter = max_iter
        self.info = info
        self.random_state = random_state

    def _fit(self, X: Signals, y: ArrayLike | None) -> None:
        share = check_range("variance", self.variance, 0, 1)
        ica = FastICA(
            whiten=False,
            max_iter=check_count("max_iter", self.max_iter),
            random_state=make_seed(self.random_state),
        )
        data = self._read_training(X, self.info)
        target = read_target(y, len(data))
        cov, offset = moments(data)
        space = own_reference_space(self.info_, cov, offset, None)
        values, axes = principal_axes(space.matrix @ cov @ space.matrix.T)
        count = 1 + np.searchsorted(np.cumsum(values), share * values.sum())
        white = (axes / np.sqrt(values)).T[:count] @ space.matrix
        reduced = white @ data
        reduced -= reduced.mean(axis=-1, keepdims=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            unmixing = ica.fit(reduced.mT.reshape(-1, len(white))).components_
        power = (unmixing @ reduced).var(axis=-1)
        correlations = correlate(power, target)
        order = np.argsort(-np.abs(correlations), kind="stable")
        self.filters_, self.patterns_ = orient_components(
            unmixing[order] @ white, cov, space
        )
        self.correlations_, self.n_iter_ = correlations[order], ica.n_iter_
        self.coef_, self.intercept_ = fit_line(power[:, order[0]], target)

    @fill_doc
    def transform(self, X: Signals) -> Array:
        """Give the components' power.

        {takes_epochs}
        power : array, shape (n_epochs, n_components)
            The power, which has a mean of 1 in the training data.
        """
        return super().transform(X).var(axis=-1)

    def _power(self, X: Signals) -> Array:
        return super().transform(X)[:, 0].var(axis=-1)
