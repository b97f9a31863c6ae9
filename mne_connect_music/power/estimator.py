"""What the scikit-learn estimators share: reading their input, and topographies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._checks import check_type
from .._docs import fill_doc
from ..adapters.sensors.signals import (
    Indices,
    Signals,
    are_covariances,
    as_array,
    as_epochs,
    pick_components,
    pick_signals,
    read_signals,
)
from ..adapters.sensors.space import pick_info
from ..core.linalg import Array

if TYPE_CHECKING:
    from ..viz.figure import AxesLike, Figure


class EpochsEstimator(BaseEstimator):
    """An estimator of Epochs, or of arrays that ``info`` may describe."""

    _takes_covariances = False
    # A pickled fit that lacks its own value was made with ramps left in, and so were the
    # steps that follow it in a pipeline.
    _detrends = False

    def fit(self, X: Signals, y: ArrayLike | None = None) -> Self:
        """Fit the estimator.

        Parameters
        ----------
        X : instance of Epochs | array, shape (n_epochs, n_channels, n_times)
            The epochs. Of ``Epochs``, the good brain sensors are used.
        y : array, shape (n_epochs,) | None
            The target: numbers or the names of two classes for a regressor, and classes
            for a classifier. Other estimators ignore it.

        Returns
        -------
        self : estimator
            The fitted estimator.
        """
        self._detrends = True
        try:
            self._fit(X, y)
        except BaseException:
            # Half of a fit, or half of the one before, must not pass for a fit.
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            raise
        return self

    def _fit(self, X: Signals, y: ArrayLike | None) -> None:
        raise NotImplementedError

    def _choose_channels(self, info: mne.Info) -> list[str]:
        return pick_signals(info)

    def _read_training(self, X: Signals, info: mne.Info | None) -> Array:
        """Choose the channels, remember them, and return their data."""
        check_type("info", info, (mne.Info, type(None)), "an Info or None")
        parts = as_epochs(X)
        if parts:
            info = parts[0].info
        self.info_: mne.Info | None = None
        if info is None:
            X = as_array(X)
            self.n_features_in_ = X.shape[1]
            self._rows = np.arange(X.shape[1])
        else:
            names = self._choose_channels(info)
            self.info_ = pick_info(info, names)
            self.n_features_in_ = len(info["ch_names"])
            self._rows = np.array([info["ch_names"].index(name) for name in names])
        return self._read(parts or X)

    def _read(self, X: Signals) -> Array:
        """Return the data of the channels that were chosen in ``fit``."""
        check_is_fitted(self)
        if parts := as_epochs(X):
            names = (self.info_ or {}).get("ch_names") or parts[0].ch_names
            if self.info_ is None and len(names) != self.n_features_in_:
                names = pick_signals(parts[0].info)
            blocks = [read_signals(part, names, self.info_) for part in parts]
            data = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        else:
            data = as_array(X)
        if data.shape[1] not in (self.n_features_in_, len(self._rows)):
            raise ValueError(
                f"X has {data.shape[1]} channels, and {type(self).__name__} expects "
                f"{self.n_features_in_}. Use the same channels in info, fit and transform."
            )
        square = are_covariances(data) and data.any()
        if square and not self._takes_covariances:
            raise ValueError(
                f"X holds symmetric matrices, and {type(self).__name__} needs time "
                "series. Pass the epochs themselves."
            )
        if data.shape[1] > len(self._rows):
            data = data[:, self._rows]
            data = data[:, :, self._rows] if square else data
        if not np.isfinite(data.sum()):
            raise ValueError("X has NaN or infinite values. Drop those epochs or channels.")
        return data

    def _sfreq_of(self, X: Signals) -> float | None:
        """Give the sampling rate of Epochs, or else the one seen in ``fit``."""
        first = X[0] if isinstance(X, list | tuple) else X
        info = first.info if isinstance(first, mne.BaseEpochs) else self.info_
        return None if info is None else info["sfreq"]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags


class PowerRegressor(RegressorMixin, EpochsEstimator):
    """An estimator that predicts a target from the ``_power`` of epochs."""

    @fill_doc
    def predict(self, X: Signals) -> Array:
        """Predict the target.

        {takes_epochs}
        y : array, shape (n_epochs,)
            The prediction, in the target's units.
        """
        return np.dot(self._power(X), self.coef_) + self.intercept_


class SpatialFilter(TransformerMixin, EpochsEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """An estimator with ``filters_`` and ``patterns_``.

    No DataFrame holds time courses. A subclass that returns them repeats the keyword
    above, which keeps scikit-learn from wrapping its output.
    """

    filters_: Array
    patterns_: Array
    _pattern_scale = 1.0
    _pattern_per = ""

    @fill_doc
    def transform(self, X: Signals) -> Array:
        """Apply the filters.

        {takes_epochs}
        sources : array, shape (n_epochs, n_filters, n_times)
            The time courses of their outputs.
        """
        data = self._read(X)
        return self.filters_ @ data

    @available_if(lambda self: self._names_features())
    def get_feature_names_out(self, input_features: object = None) -> Array:
        """Name the filters' outputs, as in ``'spoc0'``.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        names : array of str
            The names, in the order of ``transform``.
        """
        check_is_fitted(self)
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{k}" for k in range(len(self.filters_))], object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container of a table of features. Time courses stay an array.

        Parameters
        ----------
        transform : 'default' | 'pandas' | 'polars' | None
            The container, as in scikit-learn.

        Returns
        -------
        self : estimator
            This estimator.
        """
        if hasattr(super(), "set_output"):
            super().set_output(transform=transform)
        return self

    def _names_features(self) -> bool:
        return True

    @fill_doc
    def plot_patterns(
        self,
        components: Indices = None,
        *,
        ch_type: str | None = None,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Plot the components' patterns. The fit must have had Epochs or ``info``.

        Parameters
        ----------
        {patterns}
        {axes}
        {show_and_figure}
        """
        from ..viz.patterns import plot_patterns

        check_is_fitted(self, "patterns_")
        if self.info_ is None:
            raise ValueError(
                "An array says nothing of where its channels are. Fit on Epochs, or "
                "pass info to the estimator."
            )
        chosen = pick_components(components, len(self.patterns_))
        return plot_patterns(
            self._pattern_scale * self.patterns_,
            self.info_,
            {k: f"Component {k}" for k in chosen},
            ch_type=ch_type,
            per=self._pattern_per,
            axes=axes,
            show=show,
        )
