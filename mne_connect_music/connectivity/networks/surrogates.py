"""Data without interaction: as resampled spectra for the tests, and as Epochs."""

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np

from ..._checks import Seed, check_count, check_option, make_seed
from ..._docs import fill_doc
from ...adapters.channels import choose_channels
from ...adapters.epochs import get_data, load_epochs
from ...adapters.independence import Units
from ...adapters.sensors import SensorSpace, fit_sensor_space
from ...core.linalg import Array, moments
from ...core.resampling import (
    Flips,
    Resamples,
    Shifts,
    draw_shifts,
    draw_signs,
    shift_epochs,
)
from ...core.tdsep import tdsep

NULLS = ("reversal", "ica")
_N_COMPONENTS = 20


def make_null(epochs: mne.BaseEpochs, units: Units, null: str, seed: int) -> Resamples:
    """Return the resamples that a test on these units compares the data with."""
    spectra = units.spectra
    if null == "reversal":
        return units.resample(Flips, seed)
    if spectra.conditions:
        raise ValueError(
            "A contrast is tested by permuting the conditions. Leave out null='ica'."
        )
    data = get_data(load_epochs(epochs), spectra.space.ch_names)
    _, sizes = np.unique(spectra.epoch, return_counts=True)
    # Few long epochs, or epochs that lost segments, are shifted by segments.
    whole = len(set(sizes)) == 1 and len(sizes) >= units.count
    z = spectra.z.reshape(
        len(spectra.z), len(sizes) if whole else sizes.sum(), -1, spectra.z.shape[-1]
    )
    unmixing, mixing = _separate(data, spectra.space, z.shape[1], epochs.info["sfreq"])
    return Shifts(z @ unmixing.T, mixing, seed)


@mne.verbose
@fill_doc
def make_surrogates(
    epochs: mne.BaseEpochs,
    n_surrogates: int,
    *,
    null: str = "reversal",
    picks: Any = None,
    rng: Seed = None,
    verbose: bool | str | int | None = None,
) -> Iterator[mne.BaseEpochs]:
    """Make copies of the epochs with the same mixing and spectra, but no interaction.

    Use them to test a measure of your own. They assume independent epochs, so epochs
    should not overlap.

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
    if null == "ica":
        space = fit_sensor_space(epochs.info, names, [data])
        unmixing, mixing = _separate(data, space, len(data), epochs.info["sfreq"])
        components, patterns = unmixing @ space.matrix @ data, space.inverse @ mixing
        # What the sensor space leaves out, such as the reference, must not keep its lags.
        rest = data - patterns @ components
        rest = np.roll(rest, len(data) // 2, axis=0)

    def make(number: int) -> mne.BaseEpochs:
        if null == "ica":
            shifts = draw_shifts(seed, number, len(data), len(unmixing))
            new = patterns @ shift_epochs(components, shifts) + rest
        else:
            signs = draw_signs(seed, number, len(data))[:, None, None]
            new = np.where(signs < 0, data[..., ::-1], data)
        return epochs.copy().apply_function(
            lambda _: new, picks=names, channel_wise=False, verbose="error"
        )

    return map(make, range(n_surrogates))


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
    longest = max(1, min(0.25 * sfreq, leading.shape[-1] // 2))
    lags = np.unique(np.linspace(1, longest, 25).astype(int))
    unmixing = np.vstack([tdsep(leading, lags)[0] @ axes[:size], axes[size:]])
    return unmixing, np.linalg.inv(unmixing)
