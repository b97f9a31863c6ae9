"""What ``find_networks`` would refuse, found out before a head model is built."""

import warnings
from dataclasses import fields
from inspect import signature
from typing import Any

import mne

from ...adapters.epochs.independence import make_units
from ...adapters.options import Options
from ...quality.spectra import corrected_spectra
from .find_networks import find_networks
from .resampling import check_settings
from .search import SearchOptions


def check_networks(epochs: mne.BaseEpochs, **keywords: Any) -> None:
    """Raise those errors of ``find_networks`` that do not depend on the head."""
    given = signature(find_networks).bind_partial(**keywords)
    given.apply_defaults()
    own = given.arguments
    check_settings(
        epochs, own["null"], own["n_resamples"], own["alpha"], own["reg"], 0, own["n_jobs"]
    )
    search = SearchOptions(*(own[field.name] for field in fields(SearchOptions)))
    # The analysis itself gives the warnings.
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        try:
            _check_spectra(epochs, own, search, corrected=False)
        except ValueError:
            # Cleaning is slower, and can remove the cause, such as flat channels.
            _check_spectra(epochs, own, search, corrected=True)


def _check_spectra(
    epochs: mne.BaseEpochs, own: dict[str, Any], search: SearchOptions, *, corrected: bool
) -> None:
    quality = {name: own[name] for name in ("align", "clean") if corrected}
    options = Options.from_keywords(own["options"] | quality)
    spectra = corrected_spectra(
        epochs, own["fmin"], own["fmax"], options, contrast=own["contrast"]
    )
    search.check_room(spectra.space, 3)
    make_units(spectra)
