"""TDSEP as a scikit-learn estimator."""

from __future__ import annotations

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._checks import check_count
from .._docs import fill_doc
from ..adapters.options import Rank
from ..adapters.sensors.signals import Indices, Signals, as_array, own_reference_space
from ..core.filters.tdsep import peak_signs, tdsep
from ..core.linalg import Array, moments, principal_axes
from .estimator import SpatialFilter


@fill_doc
class TDSEP(SpatialFilter, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Separate sources that differ in their spectra (Ziehe and Müller 1998).

    The components are as uncorrelated as possible at all of several time lags. Give it
    broadband data: sources with the same spectrum cannot be told apart. ``X`` is Epochs
    or an array of shape (n_epochs, n_channels, n_times), of any rank.

    Parameters
    ----------
    n_components : int | None
        The number of principal components to unmix. ``None`` takes the data's rank.
    lags : int | array of int | None
        The lags in samples, or the largest of consecutive ones. ``None`` is 50, or half
        an epoch if that is less.
    {array_info}
    {rank}

    Attributes
    ----------
    filters_, patterns_ : array, shape (n_components, n_channels)
        Filters whose outputs have unit variance, and their fields, strongest first.
    lags_ : array of int
        The lags.
    info_ : instance of Info | None
        The channels in use.

    Examples
    --------
    >>> sources = TDSEP(n_components=20).fit_transform(epochs)
    """

    def __init__(
        self,
        n_components: int | None = None,
        lags: Indices = None,
        *,
        info: mne.Info | None = None,
        rank: Rank = None,
    ) -> None:
        self.n_components = n_components
        self.lags = lags
        self.info = info
        self.rank = rank

    def _fit(self, X: Signals, y: ArrayLike | None) -> None:
        data = self._read_training(X, self.info)
        lags = _make_lags(self.lags, data.shape[-1])
        cov, offset = moments(data)
        space = own_reference_space(self.info_, cov, offset, self.rank)
        axes = principal_axes(space.matrix @ cov @ space.matrix.T)[1][:, : space.rank]
        if self.n_components is not None:
            if check_count("n_components", self.n_components) > axes.shape[1]:
                raise ValueError(
                    f"n_components is {self.n_components}, and the data have rank "
                    f"{axes.shape[1]}. Lower it, or pass None."
                )
            axes = axes[:, : self.n_components]
        reduce = axes.T @ space.matrix
        unmixing, mixing = tdsep(reduce @ data, lags)
        patterns = (space.inverse @ axes @ mixing).T
        sign = peak_signs(patterns)
        self.filters_, self.patterns_ = sign * (unmixing @ reduce), sign * patterns
        self.lags_ = lags

    def inverse_transform(self, X: Array) -> Array:
        """Mix components back into the channels.

        Parameters
        ----------
        X : array, shape (n_epochs, n_components, n_times)
            The components' time courses.

        Returns
        -------
        data : array, shape (n_epochs, n_channels, n_times)
            Their sum at the channels in use.
        """
        check_is_fitted(self, "patterns_")
        sources = as_array(X)
        if sources.shape[1] != len(self.patterns_):
            raise ValueError(
                f"X has {sources.shape[1]} components, and the fit {len(self.patterns_)}. "
                "To remove components, set them to zero."
            )
        return self.patterns_.T @ sources


def _make_lags(lags: Indices, n_times: int) -> Array:
    lags = min(50, n_times // 2) if lags is None else lags
    if np.ndim(lags) == 0:
        lags = np.arange(min(check_count("lags", lags), n_times)) + 1
    chosen = np.unique([check_count("Each lag", lag, 0) for lag in np.ravel(lags)])
    if not chosen.any() or chosen[-1] >= n_times:
        raise ValueError(
            f"lags must include one above 0, and stay below the epochs' {n_times} "
            "samples. Choose shorter lags, or longer epochs."
        )
    return chosen[chosen > 0]
