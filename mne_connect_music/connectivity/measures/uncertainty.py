"""A coupling measure with its bias and error, for channels and sources alike."""

import warnings
from dataclasses import dataclass

import numpy as np

from ..._checks import check_count, check_option, check_type
from ...adapters.epochs.independence import number_units
from ...adapters.epochs.spectra import Spectra
from ...core.linalg import Array
from ...core.spectral import coupling as core
from ...core.spectral.spectra import count_independent, cross_spectrum
from ...core.stats.p_values import jackknife_error
from ...core.stats.resampling import Bootstrap, Flips

METHODS = ("imcoh", "cimcoh", "lpc", "wpli", "mic", "mim")
N_REVERSALS = 50  # their mean then errs by a seventh of the null's own spread
_LEAST_UNITS = 5  # fewer have under 16 distinct reversals, and too few to leave out
_FEW_ESTIMATES = 10  # from which the wPLI of noise is 0.35 on average


@dataclass(frozen=True)
class Measure:
    """One of ``METHODS``, between pairs of signals (``pairs``) or of groups."""

    method: str
    pairs: tuple[Array, ...] | None = None
    groups: core.Groups | None = None
    n_dims: int | None = None
    n_components: int = 1

    def sums(self, z: Array) -> Array:
        """Stack the sums over (n_rows, n_tapers, n) rows that the measure needs."""
        if self.method == "wpli":
            return np.array([cross_spectrum(z), core.absolute_imag(z)])
        return cross_spectrum(z)[None]

    def value(self, sums: Array) -> Array:
        """Return the measure of each connection."""
        csd = sums[0]
        if self.groups is not None:
            white = core.whiten_groups(csd, self.groups, self.n_dims)
            if self.method == "mic":
                return core.mic(csd, self.groups, white, self.n_components)[0]
            measure = core.mim if self.method == "mim" else core.lagged_coherence
            return measure(csd, self.groups, white)
        if self.method == "wpli":
            # Rounding leaves a tiny imaginary part between a signal and itself.
            power = np.diag(csd).real
            lagged = sums[1].real > 1e-12 * np.sqrt(np.outer(power, power))
            matrix = np.abs(csd.imag) / np.where(lagged, sums[1].real, np.inf)
        elif self.method == "imcoh":
            matrix = core.coherency(csd).imag
        else:
            matrix = core.corrected_imcoh(csd) ** (2 if self.method == "lpc" else 1)
        return matrix[self.pairs]

    def formula_bias(self, csd: Array, count: float) -> Array | None:
        """Return the bias for ``count`` independent estimates, where a formula holds."""
        if self.pairs is not None and self.method != "wpli":
            # Signed measures have no bias, and the squared one has that of one pair.
            return (self.pairs[0] != self.pairs[1]) * (self.method == "lpc") / (2 * count)
        if self.groups is None or self.method != "mim" or self.n_dims is not None:
            return None
        *_, first, second = core.whiten_groups(csd, self.groups, None)
        same = self.groups.seeds == self.groups.targets
        n_pairs = np.where(same, first * (first - 1) / 2, first * second)
        return n_pairs / (2 * count)  # the noise floor (3.42-43)


@dataclass(frozen=True)
class Uncertainty:
    """What to estimate beside the measure."""

    bias: bool
    errors: str | None
    n_resamples: int
    seed: int

    def __post_init__(self) -> None:
        check_type("bias", self.bias, bool, "True or False")
        check_option("errors", self.errors, (None, "jackknife", "bootstrap"))
        check_count("n_resamples", self.n_resamples, 2)


def estimate_coupling(
    measure: Measure, spectra: Spectra, z: Array, uncertainty: Uncertainty
) -> dict[str, Array]:
    """Return ``'data'`` and any bias and error of ``z``, with frequencies last."""
    resampled = uncertainty.bias or uncertainty.errors is not None
    if spectra.transform is None and (resampled or measure.method == "wpli"):
        raise ValueError(
            "wPLI, the bias and errors need single epochs, which a cross-spectral density "
            "has averaged. Pass the epochs."
        )
    if measure.method == "wpli" and z.shape[1] < 2:
        raise ValueError(
            "There are too few epochs for wpli, which is always 1 for a single one. Use "
            "more epochs, or cut it with segment_duration."
        )
    if resampled:
        assert spectra.transform is not None
        units = number_units(spectra, guard=False)
        counts = spectra.transform.count_independent(spectra.onsets)
        if units.max() + 1 < _LEAST_UNITS:
            raise ValueError(
                f"There are too few epochs for a bias or errors: {units.max() + 1} "
                f"independent ones, and at least {_LEAST_UNITS} are needed. Use more "
                "epochs."
            )
    if not uncertainty.bias:
        _warn_of_few_estimates(measure, spectra)
    found: dict[str, list[Array]] = {}
    for k, rows in enumerate(z):
        total = measure.sums(rows)
        here = {"data": measure.value(total)}
        if uncertainty.bias:
            bias = measure.formula_bias(total[0], counts[k])
            if bias is None:
                bias = _null_mean(measure, rows, units, uncertainty.seed)
            here["bias"] = bias
        if uncertainty.errors == "jackknife":
            parts = (measure.sums(rows[units == unit]) for unit in range(units.max() + 1))
            values = [measure.value(total - part) for part in parts]
            here["std"] = jackknife_error(np.array(values))
        elif uncertainty.errors == "bootstrap":
            draws = Bootstrap(z, units, seed=uncertainty.seed).draw(
                range(uncertainty.n_resamples)
            )
            weights = np.sqrt(draws[:, units, None, None])
            values = [measure.value(measure.sums(w * rows)) for w in weights]
            here["std"] = np.std(values, axis=0, ddof=1)
        if measure.method == "mic":
            assert measure.groups is not None
            white = core.whiten_groups(total[0], measure.groups, measure.n_dims)
            _, here["filters"], here["patterns"] = core.mic(
                total[0], measure.groups, white, measure.n_components
            )
        for name, value in here.items():
            found.setdefault(name, []).append(value)
    return {name: np.stack(values, axis=-1) for name, values in found.items()}


def _warn_of_few_estimates(measure: Measure, spectra: Spectra) -> None:
    """Warn where chance alone gives large values, and from one or two epochs often 1."""
    if (transform := spectra.transform) is None:
        return
    needed = _FEW_ESTIMATES
    if (groups := measure.groups) is not None:
        sizes = np.sum(groups.members >= 0, axis=1).clip(max=measure.n_dims)
        targets = sizes[groups.targets] * (groups.targets != groups.seeds)
        needed = max(needed, int(np.max(sizes[groups.seeds] + targets)))
    count = count_independent(np.ones((1, transform.length)), spectra.onsets)
    if count < needed and measure.method != "wpli":  # wPLI averages an epoch's tapers first
        count = transform.count_independent(spectra.onsets).min()
    if round(count) < needed:
        warnings.warn(
            f"There are too few epochs for {measure.method}: they give {count:.0f} "
            f"independent estimates, and below {needed} it is large by chance alone. Use "
            "more epochs, or cut long ones with segment_duration.",
            RuntimeWarning,
            stacklevel=2,
        )


def _null_mean(measure: Measure, rows: Array, units: Array, seed: int) -> Array:
    """Average the measure over data whose units are reversed in time at random."""
    signs = Flips(rows, units, seed=seed).draw(range(N_REVERSALS))[:, units, None, None]
    return np.mean(
        [measure.value(measure.sums(rows.real + 1j * sign * rows.imag)) for sign in signs],
        axis=0,
    )
