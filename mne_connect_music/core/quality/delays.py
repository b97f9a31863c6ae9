"""Delays between channels, from the lag that they give to every source.

If channel c is sampled τ_c later, then to first order Im S = ω (T R - R T), with
T = diag(τ) and R = Re S. The fit is the τ that leaves the least whitened imaginary part.
Gauss-Newton steps find it: solve the first-order equation, turn the coefficients by
e^(-iωτ), and repeat.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import null_space

from ..linalg import Array, regularize, unit_rows
from ..spectral.spectra import cross_spectrum
from .timing import NEAR

_N_ROUNDS = 10
_REG = 0.02  # of the mean power, so that the weakest directions do not rule the fit
_DAMPING = 3e-3  # of the mean curvature
# In seconds. A minute of EEG gives a delay to 0.15 ms, so smaller steps mean nothing,
# and nor does a smaller span.
_SETTLED, _TOO_SHORT = 4e-5, 2e-4
_STEEPEST = 0.0125  # seconds over all channels: a sample at 80 Hz


class DelayFit(NamedTuple):
    """The delays in seconds, with a mean of zero, and the evidence for them.

    ``explained`` is the share of the lag beyond chance that they remove, and ``ratios``
    are what they remove over what as many free numbers would remove from noise, in the
    lower and the upper bands. ``agreement`` correlates the delays that those two halves
    point to, and ``fall`` is how many times larger the lower half would have them than
    the upper. ``excess`` is the lag beyond chance, in standard errors. A fit that started
    from a rough guess is ``guessed``, and its agreement means little.
    """

    delays: Array
    explained: float = 0.0
    ratios: tuple[float, float] = (0.0, 0.0)
    excess: float = 0.0
    agreement: float = 0.0
    fall: float = 1.0
    guessed: bool = False


class ChannelLags:
    """The lag in (n_bands, n_bins, n_segments, n_channels) coefficients, given delays.

    The segments are independent, and ``freqs`` is (n_bands, n_bins). ``removed`` has, as
    rows, the directions that were taken out of the delayed channels, such as the common
    mode. ``copies`` is (n_bands, k, n_channels, n_channels): times the delays, it gives
    further directions to leave out.
    """

    def __init__(self, z: Array, freqs: Array, removed: Array, copies: Array) -> None:
        csd = np.array([[cross_spectrum(one) for one in band] for band in z])
        self.scale = 1 / np.sqrt(np.einsum("bfcc->c", csd.real))
        self.csd, self.z = csd * np.outer(self.scale, self.scale), z
        self.omega, self.removed, self.copies = 2 * np.pi * freqs, removed, copies

    def fit(self, places: Array, offsets: Array, guess: Array) -> DelayFit:
        """Fit each channel's delay beyond ``offsets``, which are known to a few ms.

        ``places`` are the channels' numbers in the order in which they were recorded.
        The steps start from ``guess`` if that leaves less lag than an even ramp.
        """
        n_bands, n_channels = len(self.z), len(self.scale)
        halves = (slice(n_bands // 2), slice(n_bands // 2, None))
        matrix, right = self._equations(offsets, self._basis([offsets]))
        step = _solve(matrix, right)
        # From the first step only: later ones would share what both halves have fitted.
        low, high = (_solve(matrix[half], right[half]) for half in halves)
        delays, guessed = offsets + self._fit_ramp(places, offsets), False
        if np.ptp(guess - offsets) > NEAR:
            basis = self._basis([delays, guess])
            guessed = self._whole_lag(guess, basis) < self._whole_lag(delays, basis)
            delays = guess if guessed else delays
        if np.ptp(step) < _TOO_SHORT and np.ptp(delays - offsets) < _TOO_SHORT:
            return DelayFit(step)
        for k in range(_N_ROUNDS):
            basis = self._basis([delays])
            matrix, right = self._equations(delays, basis)
            delays = delays + (step := _solve(matrix, right))
            if k and np.abs(step).max() < _SETTLED:
                break
        own = delays - offsets
        sizes = [1 + np.sum(right[h] @ own) / np.sum(own @ matrix[h] @ own) for h in halves]
        before, chance = self._lag(offsets, basis)
        gone = before - self._lag(delays, basis)[0]
        # The imaginary parts have about n_bands · n² / 2 free numbers, and the fit has n.
        by_chance = 2 * chance / (n_bands * n_channels)
        explained = np.sum(gone - by_chance) / max(before.sum(), gone.sum(), 1e-300)
        lower, upper = (float(gone[half].sum() / by_chance[half].sum()) for half in halves)
        return DelayFit(
            own - own.mean(),
            float(np.clip(explained, 0, 1)),
            (lower, upper),
            float(before.sum() / (2 * np.linalg.norm(chance) / n_channels)),
            float(np.vecdot(*unit_rows(np.array([low, high])))),
            float(sizes[0] / max(sizes[1], 0.1)),
            guessed,
        )

    def step(self, delays: Array, count: int) -> Array:
        """Return the delays after so many steps from these."""
        for _ in range(count):
            delays = delays + _solve(*self._equations(delays, self._basis([delays])))
        return delays

    def refine(self, offsets: Array) -> Array:
        """Fit one delay for each set of channels that share an offset."""
        sets = (offsets[:, None] == np.unique(offsets)).astype(float)
        delays = offsets
        for _ in range(_N_ROUNDS // 2):
            matrix, right = self._equations(delays, self._basis([delays]))
            delays = delays + sets @ _solve(sets.T @ matrix @ sets, right @ sets)
        # A single channel is left out with the returning reference, so nothing holds it.
        return np.where(
            sets @ sets.sum(axis=0) > 1, delays, offsets + np.median(delays - offsets)
        )

    def advantage(self, own: Array, other: Array) -> float:
        """Return the share of the lag under ``other`` delays that the ``own`` remove."""
        basis = self._basis([own, other])
        (left, _), (before, chance) = self._lag(own, basis), self._lag(other, basis)
        # Where there is next to no lag, its standard error keeps the share from soaring.
        error = 2 * np.linalg.norm(chance) / len(own)
        return float(np.sum(before - left) / (max(before.sum(), 0) + 10 * error))

    def pulls(self, delays: Array) -> Array:
        """Return (n_segments, n_channels): how each segment would change the delays.

        These are its terms of the gradient, in units in which noise is about white.
        """
        basis = self._basis([delays])
        real, pulls = self._turned(delays).real, np.zeros(self.z.shape[2:])
        whiteners = _whitener(real, basis)
        for band, inverse in enumerate(whiteners @ whiteners.mT):
            both = np.hstack([inverse, inverse @ real[band]])
            (a, c), (b, d) = (
                np.split(part @ both, 2, axis=-1) for part in self._parts(band, delays)
            )
            pulls += self.omega[band].mean() * np.sum(b * c - a * d, axis=0)
        curvature = _damped(self._equations(delays, basis)[0].sum(axis=0))
        return np.linalg.solve(np.linalg.cholesky(curvature), pulls.T).T

    def _fit_ramp(self, places: Array, offsets: Array) -> Array:
        """Return the even rise with the channels' order that fits best, if it fits well.

        That is what one converter for all channels gives. It is also the direction in
        which free steps are slowest: from zero, ten can end a quarter short.
        """
        ramp = (places - places.mean()) / np.ptp(places)
        basis = self._basis([offsets, 1e-3 * ramp])

        def lag(span: float) -> float:
            return self._whole_lag(offsets + span * ramp, basis)

        # The lag is close to a parabola around its least value, so narrow in on that.
        span, at_zero = 0.0, lag(0.0)
        for width in (3e-3, 2e-3, 1e-3):
            left, here, right = lag(span - width), lag(span), lag(span + width)
            bend = max(left - 2 * here + right, abs(left - right) / 4, 1e-300)
            span = float(
                np.clip(span + width * (left - right) / (2 * bend), -_STEEPEST, _STEEPEST)
            )
            if abs(span) < _TOO_SHORT:
                return 0 * ramp
        return span * ramp * (lag(span) < at_zero)

    def _basis(self, timings: list[Array]) -> Array:
        """Span the directions that hold no lag for having been removed or mixed."""
        order = 3 if len(self.scale) >= 32 else 1  # few channels cannot spare three
        lost = [self.removed, *(returning(self.removed, each, order) for each in timings)]
        basis = null_space(unit_rows(np.vstack(lost) * self.scale), rcond=1e-6)
        if self.copies.size and (delays := np.sum(timings, axis=0)).any():
            late = self.copies @ delays * self.scale @ basis
            basis = basis @ np.linalg.svd(late)[2][:, late.shape[1] :].mT
        return basis

    def _turned(self, delays: Array) -> Array:
        """Align each bin's cross-spectrum, and sum the bins of each band."""
        phase = np.exp(-1j * self.omega[..., None] * delays)
        return np.sum(self.csd * phase[..., None] * phase[..., None, :].conj(), axis=1)

    def _parts(self, band: int, delays: Array) -> tuple[Array, Array]:
        """Return the real and the imaginary part of a band's aligned coefficients."""
        turn = self.scale * np.exp(-1j * self.omega[band, :, None, None] * delays)
        z = self.z[band] * turn
        return z.real.copy(), z.imag.copy()

    def _equations(self, delays: Array, basis: Array) -> tuple[Array, Array]:
        """Return each band's least-squares equations for a further step of the delays."""
        csd = self._turned(delays)
        real, whitener = csd.real.copy(), _whitener(csd.real, basis)
        inverse = whitener @ whitener.mT
        mixed = inverse @ real
        center = self.omega.mean(axis=1)[:, None]
        matrix = center[..., None] ** 2 * (inverse * (real @ mixed) - mixed * mixed.mT)
        return matrix, center * np.einsum("bij,bji->bi", inverse @ csd.imag.copy(), mixed)

    def _whole_lag(self, delays: Array, basis: Array) -> float:
        """Return the sum of all bands' |W|²."""
        csd = self._turned(delays)
        whitener = _whitener(csd.real, basis)
        return float(np.sum((whitener.mT @ csd.imag.copy() @ whitener) ** 2))

    def _lag(self, delays: Array, basis: Array) -> tuple[Array, Array]:
        """Return each band's |W|² beyond chance, and chance: the segments' own squares."""
        csd = self._turned(delays)
        whiteners, chance = _whitener(csd.real, basis), np.zeros(len(csd))
        for band, whitener in enumerate(whiteners):
            a, b = ((part @ whitener).swapaxes(0, 1) for part in self._parts(band, delays))
            cross = a @ b.mT
            chance[band] = 2 * np.sum((a @ a.mT) * (b @ b.mT) - cross * cross.mT)
        whole = np.sum((whiteners.mT @ csd.imag @ whiteners) ** 2, axis=(1, 2))
        return whole - chance, chance


def returning(removed: Array, delays: Array, order: int) -> Array:
    """Return, as rows, where directions that were removed come back after aligning.

    What was subtracted along a is then along e^(-iωT) a, whose series is T a, T² a, ...
    """
    powers = (delays - delays.mean()) ** np.arange(1, order + 1)[:, None]
    return (powers[:, None] * removed).reshape(-1, len(delays))


def align(data: Array, delays: Array) -> Array:
    """Move (..., n_channels, n_times) signals that were sampled ``delays`` samples late."""
    turn = np.exp(-2j * np.pi * fft.rfftfreq(2 * data.shape[-1] - 2) * delays[..., None])
    slope = (data[..., -1:] - data[..., :1]) / (data.shape[-1] - 1)
    return turn_phases(data, turn) - slope * delays[..., None]


def turn_phases(data: Array, turn: Array) -> Array:
    """Multiply the spectra of signals by ``turn``, given at ``rfftfreq(2 n_times - 2)``.

    Less the line between its ends, a signal continues smoothly as its own mirror image.
    So the transform needs no padding, and an offset or a ramp does not ring.
    """
    n_times = data.shape[-1]
    slope = (data[..., -1:] - data[..., :1]) / (n_times - 1)
    line = data[..., :1] + slope * np.arange(n_times)
    rest = data - line
    mirrored = np.concatenate([rest, -rest[..., -2:0:-1]], axis=-1)
    return fft.irfft(fft.rfft(mirrored) * turn)[..., :n_times] + line


def _damped(matrix: Array) -> Array:
    # A common delay is free, so the constant sets the mean to zero. The diagonal damps
    # steps in directions that the data do not determine.
    size = len(matrix)
    return matrix + np.trace(matrix) / size * (1 / size + _DAMPING * np.eye(size))


def _solve(matrices: Array, rights: Array) -> Array:
    return np.linalg.solve(_damped(matrices.sum(axis=0)), rights.sum(axis=0))


def _whitener(real: Array, basis: Array) -> Array:
    lower = np.linalg.cholesky(regularize(basis.mT @ real.copy() @ basis, _REG))
    return basis @ np.linalg.inv(lower).mT
