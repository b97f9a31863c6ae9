"""The options of a study, checked before any subject is read."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal, TypedDict

import mne
from numpy.typing import ArrayLike

import mne_connect_music as mcm

from .._checks import check_count, check_option, check_range, check_resamples, check_type
from ..adapters.options import Options, Picks, Rank
from ..quality.delays import ChannelDelays
from ..quality.inspection import check_quality_options
from .derivatives import checksum
from .names import make_label

_SET_BY_STUDY = ("n_jobs", "rng", "verbose", "tmin", "tmax", "noise_cov", "subjects_dir")
# Unlike apply_spoc's usual input, a study's epochs are not filtered to the band.
_SPOC_DEFAULTS = {"fmin": 8.0, "fmax": 13.0, "n_permutations": 1000}
_NETWORKS_DEFAULTS = {"subtract_evoked": False, "align": "auto", "clean": "auto"}


class AnalysisOptions(TypedDict, total=False):
    """The keywords that ``run_bids`` passes on, for editors and type checkers."""

    fmin: float | None
    fmax: float | None
    null: str
    reg: float
    picks: Picks
    noise_cov: mne.Covariance | None
    rank: Rank
    # find_networks
    freq: str
    n_sources: int | str
    subspace: str
    contrast: tuple[str, str] | tuple[float | None, float | None] | None
    n_resamples: int
    n_bootstraps: int
    test_scans: bool
    alpha: float
    align: Literal["auto"] | bool | ChannelDelays
    clean: Literal["auto"] | bool
    mode: Literal["fourier", "multitaper", "morlet"]
    segment_duration: float | Literal["auto"] | None
    segment_overlap: float
    bandwidth: float | None
    frequencies: ArrayLike | None
    n_cycles: ArrayLike
    decim: int
    subtract_evoked: bool
    # apply_spoc
    method: str
    n_components: int
    cv: Any
    n_permutations: int
    n_ssd: int | None
    tune: bool
    n_restarts: int
    target_summary: str


@dataclass(frozen=True)
class Recipe:
    """All that decides a subject's result, apart from the data.

    ``bem`` is the file of a real fsaverage's model, and ``options`` are the analysis's.
    """

    conditions: list[str]
    target: str | None
    montage: str | None
    duration: float
    tmin: float | None
    tmax: float | None
    reject: dict[str, float] | None
    spacing: str | float
    subjects_dir: Path | None
    bem: Path | None
    seed: int
    options: dict[str, Any]
    region_matrix: bool = False

    @property
    def events(self) -> list[str]:
        """The events to cut raw data at: those selected, or else those contrasted."""
        return self.conditions or self.contrasted

    @property
    def contrasted(self) -> list[str]:
        """The events that the contrast names, if any."""
        return [key for key in self.options.get("contrast") or () if isinstance(key, str)]

    def parameters(self) -> dict[str, Any]:
        """Describe it for a sidecar. A file counts by its content."""
        described = dict(vars(self))
        for name in ("montage", "bem"):
            if described[name] is not None and Path(described[name]).is_file():
                described[f"{name}_sha256"] = checksum(Path(described[name]))
        return described.pop("options") | described

    def label(self, sides: list[str]) -> str:
        """Name the analysis, so that different questions get different files."""
        words = ["contrast", *sides] if sides else ["networks"]
        if self.target is not None:
            words = ["spoc", self.target]
        elif contrast := self.options["contrast"]:
            named = all(isinstance(key, str) for key in contrast)
            words = ["contrast", *(contrast if named else ["baseline"])]
        return make_label(words + [name for name in self.conditions if name not in words])


def complete_options(target: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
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
    else:
        check_type("target", target, str, "the name of a column or a channel")
    if unknown := sorted(given.keys() - known):
        raise TypeError(
            f"Unknown argument {', '.join(unknown)}. Besides its own, run_bids takes those "
            f"of {function.__name__}: {', '.join(sorted(known))}."
        )
    options: dict[str, Any] = {
        **defaults,
        **(_NETWORKS_DEFAULTS if target is None else _SPOC_DEFAULTS),
        **given,
    }
    if None not in (band := (options["fmin"], options["fmax"])):
        options["fmin"] = check_range("fmin", band[0], 0)
        options["fmax"] = check_range("fmax", band[1], options["fmin"])
    if target is None:
        _check_networks(options)
    else:
        check_count("n_permutations", options["n_permutations"], 0)
    return options


def shared_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those that all connectivity functions take."""
    return {x.name: options[x.name] for x in fields(Options) if x.name in options}


def check_reject(reject: Mapping[str, float] | None) -> dict[str, float] | None:
    """Require limits by channel type, as MNE takes them."""
    if reject is None:
        return None
    check_type("reject", reject, Mapping, "limits by channel type, as {'eeg': 150e-6}")
    return {x: check_range(f"The limit for {x}", reject[x], 1e-300) for x in reject} or None


def _check_networks(options: dict[str, Any]) -> None:
    alpha = check_range("alpha", options["alpha"], 1e-9, 0.5)
    check_resamples(options["n_resamples"], alpha)
    check_count("n_bootstraps", options["n_bootstraps"], 0)
    check_option("freq", options["freq"], ("auto", "peak", "band"))
    check_quality_options(Options.from_keywords(shared_options(options)))
    if options["contrast"] is not None:
        kinds = "two event names, or a baseline (tmin, tmax)"
        check_type("contrast", options["contrast"], tuple | list, kinds)
