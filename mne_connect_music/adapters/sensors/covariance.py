"""A covariance in the sensor space."""

import mne
import numpy as np

from ...core.linalg import Array, moments
from ..epochs.samples import get_data, load_epochs, time_window
from ..options import Options
from .corrections import Corrections
from .space import SensorSpace, covariance_matrix, make_sensor_space


def covariance_in_space(
    inst: mne.BaseEpochs | mne.Covariance,
    info: mne.Info,
    options: Options,
    names: list[str],
    corrections: Corrections,
) -> tuple[SensorSpace, Array]:
    """Return the sensor space of epochs or a covariance, and the covariance in it."""
    names = corrections.keep(names)
    if isinstance(inst, mne.Covariance):
        names = [name for name in names if name not in inst["bads"]]
        cov, offset, projs = (
            covariance_matrix(inst, names),
            np.zeros(len(names)),
            inst["projs"],
        )
    else:
        epochs = load_epochs(inst)
        data = get_data(epochs, names)[
            ..., time_window(epochs.times, options.tmin, options.tmax)
        ]
        (cov, offset), projs = (
            moments(data - data.mean(axis=0) if options.subtract_evoked else data),
            [],
        )
    space = make_sensor_space(
        info,
        names,
        cov,
        offset=offset,
        projs=[*projs, *corrections.projs],
        noise_cov=options.noise_cov,
        rank=options.rank,
    )
    if corrections.delays and not isinstance(inst, mne.Covariance):
        data = corrections.align(data, names, info["sfreq"])
        cov = moments(data - data.mean(axis=0) if options.subtract_evoked else data)[0]
    return space, space.matrix @ cov @ space.matrix.T
