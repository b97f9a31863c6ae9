"""Data without interaction: as resampled spectra for the tests, and as Epochs."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import mne
import numpy as np

from ..._checks import Seed, check_count, check_option, make_seed
from ..._docs import fill_doc
from ...adapters.epochs.independence import IndependentUnits
from ...adapters.epochs.samples import event_samples, find_onsets, get_data, load_epochs
from ...adapters.options import Picks
from ...adapters.sensors.channels import choose_channels
from ...adapters.sensors.space import SensorSpace, fit_sensor_space
from ...core.filters.tdsep import tdsep
from ...core.linalg import Array, moments
from ...core.spectral.spectra import remove_trend
from ...core.stats.resampling import (
    POLARITIES,
    ComponentShifts,
    Flips,
    Resamples,
    draw_shifts,
    draw_signs,
    shift_epochs,
    stream,
)

NULLS = ("reversal", "ica")
_N_COMPONENTS = 20  # that TDSEP separates; the weaker principal components stay as they are
# Evenly overlapping epochs give blocks of nearly one size, but for the last of each run.
# So a block is odd if it is over a third off the median, and a tenth of them may be.
_UNLIKE, _MOST_UNLIKE = 0.34, 0.1
_APART = 0.9  # of their length between onsets: epochs may share a tenth, as units may


def usable_null(null: str, units: IndependentUnits) -> str:
    """Replace shifts by reversal where the blocks of overlapping epochs differ in size.

    A block that meets one of another size gives less noise than with itself, so such
    shifts gave 35% false alarms.
    """
    sizes = np.bincount(units.numbers)
    odd = np.mean(np.abs(sizes / np.median(sizes) - 1) > _UNLIKE)
    if null != "ica" or units.spectra.conditions or odd <= _MOST_UNLIKE:
        return null
    warnings.warn(
        "The epochs overlap unevenly, so null='ica' would give false alarms. They are "
        "tested by time reversal in its place. Pass null='reversal' to silence this.",
        RuntimeWarning,
        stacklevel=2,
    )
    return "reversal"


def make_null(
    epochs: mne.BaseEpochs, units: IndependentUnits, null: str, seed: int
) -> Resamples:
    """Return the resamples that a test on these units compares the data with."""
    spectra = units.spectra
    if null == "reversal":
        return units.resample(Flips, seed)
    if spectra.conditions:
        raise ValueError(
            "A contrast is tested by permuting the conditions. Leave out null='ica'."
        )
    data = remove_trend(get_data(load_epochs(epochs), spectra.space.ch_names))
    z = _whole_units(units)
    unmixing, mixing = _separate(data, spectra.space, z.shape[1], epochs.info["sfreq"])
    # A response to the event is the same in every epoch, and no shift would part it.
    signs = _draw_polarities(seed, 0, z.shape[1], len(unmixing))
    return ComponentShifts(z @ unmixing.T * signs[:, None], mixing, seed)


def _whole_units(units: IndependentUnits) -> Array:
    """Return (n_freqs, n_items, size, n_dims), with items that can be shifted as one."""
    spectra, sizes = units.spectra, np.bincount(units.numbers)
    if units.count <= _N_COMPONENTS and spectra.transform is not None:
        # The segments of a few long epochs will do, if their tapers hardly overlap.
        count = spectra.transform.count_independent(spectra.onsets).min()
        if count > 0.9 * spectra.z[0, ..., 0].size:
            return spectra.z
    # A small unit repeats its rows: zeros would hide its partners' from the null.
    order = np.lexsort((spectra.onsets, units.numbers))
    places = np.arange(sizes.max()) % sizes[:, None]
    rows = order[(np.cumsum(sizes) - sizes)[:, None] + places]
    z = spectra.z[:, rows] / np.sqrt(np.bincount(rows.ravel())[rows])[..., None, None]
    return z.reshape(len(z), len(sizes), -1, z.shape[-1])


def _draw_polarities(seed: int, number: int, n_items: int, n_components: int) -> Array:
    return stream(seed, POLARITIES, number).choice([-1.0, 1.0], (n_items, n_components))


@mne.verbose
@fill_doc
def make_surrogates(
    epochs: mne.BaseEpochs,
    n_surrogates: int,
    *,
    null: str = "reversal",
    picks: Picks = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> Iterator[mne.BaseEpochs]:
    """Make copies of the epochs with the same mixing and spectra, but no interaction.

    Use them to test a measure of your own. Coupling that is locked to the event goes
    too. They assume independent epochs, and warn of epochs that overlap.

    Parameters
    ----------
    {epochs}
    n_surrogates : int
        The number of copies.
    {null}
    {picks}
    {rng}
    {verbose}

    Returns
    -------
    surrogates : iterator of Epochs
        The copies, made one at a time. ``'reversal'`` changes all channels unless
        ``picks`` is given, and ``'ica'`` the good brain sensors.

    Examples
    --------
    >>> null = [s.compute_gim(fmin=9, fmax=11) for s in epochs.make_surrogates(3)]
    """
    check_option("null", null, NULLS)
    n_surrogates = check_count("n_surrogates", n_surrogates)
    epochs, seed = load_epochs(epochs).copy(), make_seed(rng)
    if len(epochs) < 2:
        raise ValueError(
            "There are too few epochs for surrogates, which need at least 2. Cut the "
            "recording into shorter epochs."
        )
    names = epochs.ch_names
    if null == "ica" or picks is not None:
        names = choose_channels(epochs.info, picks)[0]
    data = get_data(epochs, names)
    onsets = np.sort(find_onsets(event_samples(epochs), data))
    if np.diff(onsets).min() < _APART * len(epochs.times):
        warnings.warn(
            "The epochs overlap or repeat, and their surrogates do not, so a test against "
            "them gives too many false alarms. Use epochs that share no samples.",
            RuntimeWarning,
            stacklevel=2,
        )
    if null == "ica":
        draw = _prepare_shifts(data, epochs.info, names, seed)
    else:
        draw = partial(_reverse, data, seed)

    def make(number: int) -> mne.BaseEpochs:
        return epochs.copy().apply_function(
            lambda _: draw(number), picks=names, channel_wise=False, verbose="error"
        )

    return map(make, range(n_surrogates))


def _reverse(data: Array, seed: int, number: int) -> Array:
    signs = draw_signs(seed, number, len(data))[:, None, None]
    return np.where(signs < 0, data[..., ::-1], data)


def _prepare_shifts(
    data: Array, info: mne.Info, names: list[str], seed: int
) -> Callable[[int], Array]:
    """Return a function that makes the ICA surrogate of a given number."""
    space, detrended = fit_sensor_space(info, names, [data]), remove_trend(data)
    unmixing, mixing = _separate(detrended, space, len(data), info["sfreq"])
    components, patterns = unmixing @ space.matrix @ detrended, space.inverse @ mixing
    # What the sensor space leaves out, such as the reference, must not keep its lags.
    rest, lines = detrended - patterns @ components, data - detrended

    def draw(number: int) -> Array:
        shifts = draw_shifts(seed, number, len(data), len(unmixing))
        signs = _draw_polarities(seed, number, len(data), len(unmixing))[..., None]
        moved = patterns @ (signs * shift_epochs(components, shifts))
        return moved + _reverse(rest, seed, number) + lines

    return draw


def _separate(
    data: Array, space: SensorSpace, n_shifts: int, sfreq: float
) -> tuple[Array, Array]:
    """Unmix the sensor space: TDSEP for the leading principal components, then the rest."""
    size = min(_N_COMPONENTS, space.rank)
    if n_shifts <= size:
        raise ValueError(
            f"There are too few epochs for null='ica': {n_shifts}, and each of {size} "
            "components needs a shift of its own. Use more epochs, or null='reversal'."
        )
    axes = np.linalg.eigh(space.matrix @ moments(data)[0] @ space.matrix.T)[1][:, ::-1].T
    # Differences flatten the 1/f spectrum, which the thesis does with a high-pass filter.
    leading = np.diff(axes[:size] @ space.matrix @ data)
    # Up to 25 lags within 0.25 s, a cycle at 4 Hz. Both numbers are judgements.
    longest = max(1, min(0.25 * sfreq, leading.shape[-1] // 2))
    lags = np.unique(np.linspace(1, longest, 25).astype(int))
    unmixing = np.vstack([tdsep(leading, lags)[0] @ axes[:size], axes[size:]])
    return unmixing, np.linalg.inv(unmixing)
