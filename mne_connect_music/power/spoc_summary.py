"""What a SPoC analysis found, in a few lines."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._words import count, in_band

if TYPE_CHECKING:
    from .spoc_result import SPoCResult

ALPHA = 0.05
_TESTS = {
    ("random", "shuffle"): "shuffles of the target, which shows no slow changes",
    ("alternating", "shuffle"): "shuffles of the target, which alternates",
    ("blocks", "block order"): "new orders of the target's blocks",
    ("blocks", "block edges"): "copies of the target with its blocks' edges moved",
    ("drifting", "autoregression"): "surrogates that drift as the target does",
}


def summarise(result: SPoCResult) -> list[str]:
    """Give the finding, a line for each component, the test, and the notes."""
    lines = [_headline(result)]
    for k, training in enumerate(result.training_correlation):
        failed = " (the other way round in training)" * bool(
            training * result.correlation[k] < 0
        )
        score = describe_score(result, k, ", ")
        lines.append(f"  Component {k}: {score}{failed or _peak(result, k)}")
    data = f"{len(result.target)} epochs"
    if result.n_missing:
        data += f" ({result.n_missing} left out for lack of a target)"
    data += f" of {len(result.ch_names)} channels"
    if result.detrended:
        data += ", without the trend within each fold"
    return [*lines, f"From {data}.", *filter(None, [_test(result)]), *result.notes]


def describe_score(result: SPoCResult, k: int, apart: str = "\n") -> str:
    """Give a component's held-out correlation and p-value, with ``apart`` between."""
    score = f"held-out r = {result.correlation[k]:.2f}"
    if result.null is None or not is_testable(result):
        return score
    if result.parameters["null"] == "auto":
        return f"{score}{apart}p = {result.p_values[k]:.2g}"
    return f"{score}{apart}fit to all epochs: p = {result.p_values[k]:.2g}"


def is_testable(result: SPoCResult) -> bool:
    """Say whether the design allowed the test that was asked for."""
    return result.parameters["null"] != "auto" or result.surrogates is not None


def best_component(result: SPoCResult) -> int:
    """Return the component whose relation held up best, among significant ones if any."""
    held_up = result.correlation * np.sign(result.training_correlation)
    return int(np.lexsort([held_up, result.p_values <= ALPHA])[-1])


def describe_power(result: SPoCResult) -> str:
    """Name the power by its band."""
    low, high = result.parameters["fmin"], result.parameters["fmax"]
    if not (low or high):
        return "power"
    return f"power {in_band(low or 0, high or result.info['sfreq'] / 2)}"


def _peak(result: SPoCResult, k: int) -> str:
    """Name a significant pattern's largest channel, if all channels have one unit."""
    if result.p_values[k] <= ALPHA and len(set(result.info.get_channel_types())) == 1:
        return f", strongest at {result.ch_names[np.abs(result.patterns[k]).argmax()]}"
    return ""


def _headline(result: SPoCResult) -> str:
    power, name = describe_power(result), result.target_name
    if result.null is None or not is_testable(result):
        return f"SPoC: the components whose {power} follows {name} best, untested."
    if not (found := np.count_nonzero(result.p_values <= ALPHA)):
        # There may be fewer shifts than were asked for. A lone one stands for a mere trend.
        drawn = len(result.null)
        if 1 / ((drawn if drawn > 1 else result.parameters["n_permutations"]) + 1) > ALPHA:
            return f"SPoC: too few surrogates to tell whether {power} follows {name}."
        return f"SPoC found no component whose {power} follows {name} beyond chance."
    return f"SPoC found {count(int(found), 'component')} whose {power} follows {name}."


def _test(result: SPoCResult) -> str:
    if not is_testable(result):
        return ""
    if result.null is None:
        return "For p-values, set n_permutations."
    if (null := result.parameters["null"]) != "auto":
        return f"Tested with null={null!r}."
    kind = _TESTS[str(result.design), str(result.surrogates)]
    return f"Tested against {len(result.null)} {kind}."
