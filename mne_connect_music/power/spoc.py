"""SPoC as a scikit-learn estimator."""

from __future__ import annotations

import warnings

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._checks import (
    Seed,
    check_count,
    check_memory,
    check_option,
    check_range,
    make_seed,
)
from .._docs import fill_doc
from ..adapters.options import Rank
from ..adapters.sensors.signals import (
    Signals,
    are_covariances,
    check_pass_band,
    orient_components,
    own_reference_space,
    read_target,
)
from ..adapters.sensors.space import SensorSpace
from ..core.linalg import Array
from ..core.power.bandpower import band_pass, epoch_covariances, filtered_power, ssd_filters
from ..core.power.spoc import MAX_STEPS, SPoCSettings, fit_line, fit_spoc
from .estimator import PowerRegressor, SpatialFilter

Hertz = float | None
_OUTPUTS = ("power", "log_power", "time_courses")


@fill_doc
class SPoC(PowerRegressor, SpatialFilter):
    """Spatial filters whose power follows a target (Dähne et al. 2014).

    ``X`` is Epochs, an array of shape (n_epochs, n_channels, n_times), or the epochs'
    covariances, of shape (n_epochs, n_channels, n_channels), which are recognised by
    their symmetry. The data may have any rank and mix sensor types. They keep their
    reference. ``predict`` uses the first component alone, as later ones often fit only
    noise. To use them too, put a regressor after this estimator in a pipeline.

    Parameters
    ----------
    n_components : int
        The number of components, or the rank of the data if that is lower.
    method : 'lambda' | 'r2'
        Maximise the covariance of power and target, which has a closed form, or their
        squared correlation, which is slower and needs more epochs.
    {restraints}
    fmin, fmax : float | None
        The band in Hz. With neither, the data count as filtered.
    transform_into : 'power' | 'log_power' | 'time_courses'
        What ``transform`` returns. Power has a mean of 1 in the training data.
    n_restarts : int
        The number of random starts of ``'r2'``, besides the ``'lambda'`` solutions.
    {array_info}
    {rank}
    random_state : None | int | instance of Generator | instance of RandomState
        The seed of the random starts.

    Attributes
    ----------
    filters_, patterns_ : array, shape (n_components, n_channels)
        The filters, and the fields of their components, strongest first.
    eigenvalues_ : array, shape (n_components,)
        The covariance of each component's power with the standardised target: λ.
    correlations_ : array, shape (n_components,)
        Their signed correlation in the training data, which is optimistic.
    coef_, intercept_ : float
        The line from the first component's power to the target.
    n_iter_ : int
        The most steps that a component of ``'r2'`` took.
    info_ : instance of Info | None
        The channels in use.

    See Also
    --------
    apply_spoc : The whole analysis, with held-out scores and p-values.

    Examples
    --------
    >>> spoc = SPoC(1, "r2").fit(X[:150], y[:150])
    >>> np.corrcoef(spoc.predict(X[150:]), y[150:])
    """

    _takes_covariances = True

    def __init__(
        self,
        n_components: int = 4,
        method: str = "lambda",
        *,
        reg: float = 0.0,
        n_ssd: int | None = None,
        fmin: float | None = None,
        fmax: float | None = None,
        transform_into: str = "power",
        n_restarts: int = 4,
        info: mne.Info | None = None,
        rank: Rank = None,
        random_state: Seed = 0,
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.reg = reg
        self.n_ssd = n_ssd
        self.fmin = fmin
        self.fmax = fmax
        self.transform_into = transform_into
        self.n_restarts = n_restarts
        self.info = info
        self.rank = rank
        self.random_state = random_state

    def _fit(self, X: Signals, y: ArrayLike | None) -> None:
        settings = make_settings(
            self.n_components, self.method, self.reg, self.n_restarts, self.random_state
        )
        check_option("transform_into", self.transform_into, _OUTPUTS)
        check_ssd(self.n_ssd, self.fmin, self.fmax)
        data = self._read_training(X, self.info)
        target = read_target(y, len(data))
        if are_covariances(data):
            self._refuse_covariances()
            covs, offset = data, np.zeros(data.shape[1])
            if (np.diagonal(covs, axis1=1, axis2=2) < 0).any():
                raise ValueError(
                    "X holds symmetric matrices with negative diagonals, which are no "
                    "covariances. Pass covariances, or the epochs."
                )
        else:
            covs, offset = compute_covariances(self._filter(data, self._sfreq_of(X)))
        mean = covs.mean(axis=0)
        space = own_reference_space(self.info_, mean, offset, self.rank)
        basis = ssd_basis(data, space, self.n_ssd, self._sfreq_of(X), self.fmin, self.fmax)
        fit = fit_spoc(covs, target, basis, settings)
        warn_unconverged(fit.n_iter)
        self.filters_, self.patterns_ = orient_components(fit.filters, mean, space)
        self.eigenvalues_, self.correlations_ = fit.covariance, fit.correlation
        self.n_iter_ = fit.n_iter
        self.coef_, self.intercept_ = fit_line(fit.power[:, 0], target)

    def transform(self, X: Signals) -> Array:
        """Apply the filters.

        Parameters
        ----------
        X : instance of Epochs | array
            The epochs or their covariances.

        Returns
        -------
        components : array, shape (n_epochs, n_components[, n_times])
            Their power, its natural logarithm, or their time courses.
        """
        check_option("transform_into", self.transform_into, _OUTPUTS)
        return self._apply(X, self.transform_into)

    def _names_features(self) -> bool:
        # scikit-learn would try to put time courses with names into a DataFrame.
        return self.transform_into != "time_courses"

    def _power(self, X: Signals) -> Array:
        return self._apply(X, "power")[:, 0]

    def _apply(self, X: Signals, output: str) -> Array:
        data = self._read(X)
        if are_covariances(data):
            self._refuse_covariances(output)
            power = filtered_power(data, self.filters_)
        else:
            courses = self._filter(self.filters_ @ data, self._sfreq_of(X))
            if output == "time_courses":
                return courses
            power = courses.var(axis=-1)
        return np.log(power) if output == "log_power" else power

    def _filter(self, data: Array, sfreq: float | None) -> Array:
        if self.fmin is None and self.fmax is None:
            return data
        if self.info_ is None or sfreq is None:
            raise ValueError(
                "fmin and fmax need the sampling rate. Fit on Epochs, or pass info."
            )
        check_pass_band(self.info_, self.fmin, self.fmax, data.shape[-1])
        return band_pass(data, sfreq, self.fmin, self.fmax, self._detrends)

    def _refuse_covariances(self, output: str = "power") -> None:
        if self.fmin is not None or self.fmax is not None or output == "time_courses":
            raise ValueError(
                "X holds covariances, which cannot be filtered or turned into time "
                "courses. Pass the epochs, or leave out those options."
            )


def make_settings(
    n_components: int, method: str, reg: float, n_restarts: int, rng: Seed
) -> SPoCSettings:
    """Check the options of a fit."""
    check_option("method", method, ("lambda", "r2"))
    return SPoCSettings(
        n_components=check_count("n_components", n_components),
        method=method,
        reg=check_range("reg", reg, 0, 1e6),
        n_restarts=check_count("n_restarts", n_restarts, 0, 1000),
        seed=make_seed(rng),
    )


def check_ssd(n_ssd: int | None, fmin: Hertz, fmax: Hertz) -> None:
    """Require a band for the spatio-spectral decomposition."""
    if n_ssd is not None and check_count("n_ssd", n_ssd) and not (fmin and fmax):
        raise ValueError(
            "n_ssd compares a band with its flanks, so it needs fmin, fmax and data "
            "that were not filtered to that band."
        )


def ssd_basis(data: Array, space: SensorSpace, count: int | None, *band: Hertz) -> Array:
    """Return rows that span the best SSD filters for sfreq, fmin and fmax, or else all."""
    if count is None:
        return space.matrix
    filters = ssd_filters(space.matrix @ data, *np.array(band, float))[:count]
    return np.linalg.qr(filters.T)[0].T @ space.matrix


def compute_covariances(data: Array) -> tuple[Array, Array]:
    """Return the epochs' covariances and the channels' DC power, if they fit."""
    check_covariance_memory(*data.shape[:2])
    return epoch_covariances(data)


def check_covariance_memory(n_epochs: int, n_dims: int) -> None:
    """Require room for the epochs' covariances, and for a fit's copies of them."""
    check_memory(
        32.0 * n_epochs * n_dims**2,
        "The epochs' covariances",
        "Use fewer channels, or fewer and longer epochs.",
    )


def warn_unconverged(n_iter: int) -> None:
    """Warn if the optimiser ran out of steps."""
    if n_iter >= MAX_STEPS:
        warnings.warn(
            f"SPoC r² did not converge in {MAX_STEPS} steps. There are probably too few "
            "epochs for this many channels: set reg or n_ssd, or use method='lambda'.",
            ConvergenceWarning,
            stacklevel=3,
        )
