"""What ``find_networks`` would refuse, found out before a head model is built."""

import warnings
from dataclasses import fields
from inspect import signature
from typing import Any

import mne

from ...adapters.epochs.independence import make_units
from ...adapters.epochs.selection import select_data
from ...adapters.epochs.spectra import lay_out_rows, make_space
from ...adapters.options import Options
from ...adapters.sensors.corrections import Corrections
from ...adapters.sensors.space import DeadChannelsError
from ...quality.inspection import check_quality_options
from .find_networks import find_networks
from .resampling import check_settings
from .search import SearchOptions


def check_networks(epochs: mne.BaseEpochs, **keywords: Any) -> None:
    """Raise those errors of ``find_networks`` that need no head and no spectra."""
    given = signature(find_networks).bind_partial(**keywords)
    given.apply_defaults()
    own = given.arguments
    check_settings(
        epochs, own["null"], own["n_resamples"], own["alpha"], own["reg"], 0, own["n_jobs"]
    )
    search = SearchOptions(*(own[field.name] for field in fields(SearchOptions)))
    options = Options.from_keywords(
        own["options"] | {x: own[x] for x in ("align", "clean")}
    )
    check_quality_options(options)
    # The analysis itself gives the warnings.
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        selected = select_data(
            epochs, own["fmin"], own["fmax"], options, contrast=own["contrast"]
        )
        make_units(lay_out_rows(selected, options))
        try:
            space = make_space(selected, options, Corrections())
        except DeadChannelsError:
            if own["clean"] is False:
                raise
            return  # cleaning will leave them out, and only then is the rank known
        search.check_room(space, n_ori=3)  # as in the template's forward solution
