"""The options that all connectivity functions share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import mne
from numpy.typing import ArrayLike

from .._checks import check_count, check_option, check_range, check_type

if TYPE_CHECKING:
    from ..quality.delays import ChannelDelays
    from ..quality.inspection import Quality

SENSOR_OPTIONS = ("picks", "noise_cov", "rank", "align", "clean")
Picks = str | Sequence[str] | Sequence[int] | slice | None
Rank = Literal["info", "full"] | dict[str, int] | int | None


Align: TypeAlias = "Literal['auto'] | bool | ChannelDelays"
Clean: TypeAlias = "Literal['auto'] | bool | Quality"


class _InputOptions(TypedDict, total=False):
    tmin: float | None
    tmax: float | None
    segment_duration: float | Literal["auto"] | None
    segment_overlap: float
    bandwidth: float | None
    frequencies: ArrayLike | None
    n_cycles: ArrayLike
    decim: int
    subtract_evoked: bool
    picks: Picks
    noise_cov: mne.Covariance | None
    rank: Rank


class DataOptions(_InputOptions, total=False):
    """The shared options but ``mode``, for a function that has its own."""

    align: Align
    clean: Clean


class SpectralOptions(_InputOptions, total=False):
    """The shared options but ``align`` and ``clean``, for a function that has its own."""

    mode: Literal["fourier", "multitaper", "morlet"]


class SharedOptions(DataOptions, SpectralOptions, total=False):
    """The keywords that become ``Options``, for editors and type checkers."""


@dataclass(frozen=True)
class Options:
    """How epochs become spectra. The manual describes each field."""

    mode: str = "fourier"
    tmin: float | None = None
    tmax: float | None = None
    segment_duration: Any = "auto"
    segment_overlap: float = 0.5
    bandwidth: float | None = None
    frequencies: Any = None
    n_cycles: Any = 7.0
    decim: int = 1
    subtract_evoked: bool = False
    picks: Any = None
    noise_cov: mne.Covariance | None = None
    rank: Any = None
    align: Align = False
    clean: Clean = False

    def __post_init__(self) -> None:
        check_option("mode", self.mode, ("fourier", "multitaper", "morlet"))
        check_range("segment_overlap, a share,", self.segment_overlap, 0, 0.95)
        check_count("decim", self.decim)
        check_type("subtract_evoked", self.subtract_evoked, bool, "True or False")

    @classmethod
    def from_keywords(
        cls, given: Mapping[str, Any], remembered: dict[str, Any] | None = None
    ) -> Options:
        """Check a call's keywords, and fill in the rest from an earlier result."""
        known = [field.name for field in fields(cls)]
        if unknown := sorted(given.keys() - set(known)):
            raise TypeError(
                f"Unknown argument {', '.join(unknown)}. The shared options are: "
                f"{', '.join(known)}."
            )
        earlier = {
            name: (remembered or {})[name] for name in (remembered or {}).keys() & known
        }
        options = cls(**earlier | dict(given))
        for name, mode in (("bandwidth", "multitaper"), ("frequencies", "morlet")):
            if given.get(name) is not None and options.mode != mode:
                raise ValueError(f"{name} has no effect unless you pass mode={mode!r}.")
        return options

    def changed(self) -> list[str]:
        """Name the options that differ from their defaults."""
        return [
            field.name
            for field in fields(self)
            if repr(getattr(self, field.name)) != repr(field.default)
        ]
