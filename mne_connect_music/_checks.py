"""Checks of arguments and resources, with errors that name a remedy."""

from collections.abc import Collection, Mapping
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType, UnionType

import numpy as np

Seed = int | np.random.Generator | np.random.RandomState | None

MAX_COUNT = 10**6  # of resamples, epochs, components: more is a slip of the keyboard
_MAX_JOBS = 10**4


def check_option(name: str, value: object, allowed: Collection[object]) -> None:
    """Require one of a few values."""
    if not any(isinstance(value, type(item)) and value == item for item in allowed):
        choices = ", ".join(repr(item) for item in allowed)
        raise ValueError(f"{name} must be one of {choices}, got {value!r}.")


def check_type(
    name: str, value: object, types: type | UnionType | tuple[type, ...], description: str
) -> None:
    """Require an instance of ``types``, which ``description`` puts in words."""
    if not isinstance(value, types):
        raise TypeError(f"{name} must be {description}, got {type(value).__name__}.")


def check_count(
    name: str, value: object, minimum: int = 1, maximum: int | None = MAX_COUNT
) -> int:
    """Require a whole number between two bounds, both included."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    if maximum is not None and int(value) > maximum:
        raise ValueError(f"{name} must be at most {maximum}, got {value}. Lower it.")
    return int(value)


def check_resamples(n_resamples: object, alpha: float, name: str = "n_resamples") -> int:
    """Require so many resamples that the least p-value, 1 / (n + 1), can reach alpha."""
    number = check_count(name, n_resamples)
    if 1 / (number + 1) > alpha:
        raise ValueError(
            f"With {number} resamples no p-value can reach alpha={alpha:g}. Raise "
            f"{name} to at least {int(np.ceil(1 / alpha)) - 1}."
        )
    return number


def check_jobs(n_jobs: object) -> None:
    """Require a number of jobs as joblib reads it."""
    if n_jobs is not None and check_count("n_jobs", n_jobs, -_MAX_JOBS, _MAX_JOBS) == 0:
        raise ValueError("n_jobs must not be 0. Use 1 for one job, or -1 for all cores.")


def check_range(name: str, value: object, low: float, high: float = np.inf) -> float:
    """Require a number between two bounds, both included."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not low <= float(value) <= high:
        bounds = f"at least {low:g}" if high == np.inf else f"{low:g} to {high:g}"
        raise ValueError(f"{name} must be {bounds}, got {value}.")
    return float(value)


def check_band(info: Mapping[str, float], fmin: float, fmax: float) -> None:
    """Require a band that the recording and its filter let through."""
    fmin, fmax = check_range("fmin", fmin, 0), check_range("fmax", fmax, 0)
    if fmin > fmax:
        raise ValueError(f"fmin ({fmin:g} Hz) is above fmax ({fmax:g} Hz). Swap them.")
    if fmin > info["sfreq"] / 2:
        raise ValueError(
            f"The band {fmin:g}-{fmax:g} Hz has no frequency below the Nyquist "
            f"frequency, {info['sfreq'] / 2:g} Hz. Choose a lower band."
        )
    if fmax < info["highpass"] or fmin > info["lowpass"]:
        raise ValueError(
            f"The band {fmin:g}-{fmax:g} Hz lies outside the data's filter, "
            f"{info['highpass']:g}-{info['lowpass']:g} Hz. Choose a band inside it, "
            "or use data that were not filtered this way."
        )


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that needs more memory than is free."""
    import psutil

    free = psutil.virtual_memory().available
    if n_bytes > free:
        raise MemoryError(
            f"{what} would need {n_bytes / 1e9:.1f} GB of memory, and "
            f"{free / 1e9:.1f} GB are free. {remedy}"
        )


def make_seed(rng: Seed) -> int:
    """Turn any ``rng`` into an integer that reproduces the result when passed again."""
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**31))
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**31))
    return check_count("rng", rng, 0, None)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, from the '{extra}' extra. In a checkout of "
            f'mne-connect-music, run: pip install ".[{extra}]"'
        ) from error


def list_names(names: Collection[object], most: int = 8) -> str:
    """Join names for a message, and shorten a long list."""
    shown = ", ".join(str(name) for name in list(names)[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
