"""The methods that this package adds to MNE's classes."""

from importlib import import_module
from typing import Any

import mne

EPOCHS_METHODS = (
    "apply_mic_scan",
    "apply_music",
    "apply_rap_music",
    "apply_sc_music",
    "apply_spoc",
    "apply_wedge_complete",
    "apply_wedge_music",
    "apply_wedge_scan",
    "compute_conditional_erd",
    "compute_coupling",
    "compute_cross_spectra",
    "compute_gim",
    "compute_interaction_map",
    "compute_source_coupling",
    "estimate_channel_delays",
    "estimate_n_sources",
    "extract_source_epochs",
    "find_networks",
    "make_nulling_beamformer",
    "make_surrogates",
    "measure_links",
)
STC_METHODS = ("earth_movers_distance", "find_peaks", "plot_links")


class _LazyMethod:
    """A top-level function as a method, imported when it is first looked up."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Any:
        function = getattr(import_module("mne_connect_music"), self._name)
        return function.__get__(instance, owner)


def attach_methods() -> None:
    """Add the methods, leaving alone any name that MNE already uses."""
    estimates = (
        mne.SourceEstimate,
        mne.VectorSourceEstimate,
        mne.VolSourceEstimate,
        mne.VolVectorSourceEstimate,
        mne.MixedSourceEstimate,
        mne.MixedVectorSourceEstimate,
    )
    targets = {mne.BaseEpochs: EPOCHS_METHODS} | dict.fromkeys(estimates, STC_METHODS)
    for cls, names in targets.items():
        for name in names:
            if name not in dir(cls):
                setattr(cls, name, _LazyMethod(name))
