"""The options of a study, checked before any subject is read."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

import mne_connect_music as mcm

from .._checks import check_count, check_range, check_type
from ..adapters.options import Options
from .derivatives import checksum, make_label
from .subject import Recipe

_SET_BY_STUDY = ("n_jobs", "rng", "verbose", "tmin", "tmax", "noise_cov")
# Unlike apply_spoc's usual input, a study's epochs are not filtered to the band.
_SPOC_DEFAULTS = {"fmin": 8.0, "fmax": 13.0, "n_permutations": 1000}


def complete_options(target: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """Add the defaults, so that spelling one out does not count as a change."""
    function: Callable[..., Any] = mcm.find_networks if target is None else mcm.apply_spoc
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in _SET_BY_STUDY
    }
    known = {*defaults, "noise_cov"}
    if target is None:
        known |= {field.name for field in fields(Options)}
        defaults["subtract_evoked"] = False
    else:
        check_type("target", target, str, "the name of a column or a channel")
        defaults |= _SPOC_DEFAULTS
    if unknown := sorted(given.keys() - known):
        raise TypeError(
            f"Unknown argument {', '.join(unknown)}. Besides its own, run_bids takes those "
            f"of {function.__name__}: {', '.join(sorted(known))}."
        )
    options = defaults | given
    if None not in (band := (options["fmin"], options["fmax"])):
        options["fmin"] = check_range("fmin", band[0], 0)
        options["fmax"] = check_range("fmax", band[1], options["fmin"])
    if target is None:
        alpha = check_range("alpha", options["alpha"], 1e-9, 0.5)
        fewest = int(np.ceil(1 / alpha)) - 1
        check_count(f"n_resamples, for alpha={alpha:g},", options["n_resamples"], fewest)
        if options["contrast"] is not None:
            kinds = "two event names, or a baseline (tmin, tmax)"
            check_type("contrast", options["contrast"], tuple | list, kinds)
    return options


def describe_recipe(recipe: Recipe) -> dict[str, Any]:
    """Return the parameters for a sidecar."""
    parameters = dict(vars(recipe))
    if recipe.montage is not None and Path(recipe.montage).is_file():
        parameters["montage_sha256"] = checksum(Path(recipe.montage))
    return parameters.pop("options") | parameters


def label_recipe(recipe: Recipe) -> str:
    """Name the analysis, so that different questions get different files."""
    words = ["networks"]
    if recipe.target is not None:
        words = ["spoc", recipe.target]
    elif contrast := recipe.options["contrast"]:
        named = all(isinstance(key, str) for key in contrast)
        words = ["contrast", *(contrast if named else ["baseline"])]
    return make_label(words + [name for name in recipe.conditions if name not in words])
