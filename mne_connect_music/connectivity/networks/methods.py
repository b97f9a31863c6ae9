"""What ``find_networks`` did, as a paragraph for a paper."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._references import cite
from ..._words import in_band
from ...adapters.head.places import places
from ...core.localize.nearness import LOCAL
from ...core.localize.votes import LENIENCE, LOCAL_MAJORITY, MAJORITY, RADIUS
from ..localizers.wording import describe_head, describe_localiser, describe_naming
from ..measures.wording import Parameters, describe_contrast, describe_spectra

if TYPE_CHECKING:
    from .result import Networks


def describe_networks(net: Networks) -> str:
    """Say what was done to these data, leaving out the steps that were not reached."""
    used, found = net.parameters, net.sources
    steps = [describe_spectra(used, net.quality), *describe_contrast(used)]
    steps += [describe_test(used), *_frequencies(net)]
    if net.n_units != used.get("n_epochs", net.n_units):
        steps.append(f"The data were resampled as {net.n_units} independent stretches.")
    if not found.parameters["n_sources"]:
        return " ".join(steps)
    if used["n_sources"] != "auto":
        steps.append("The number of sources to fit was set in advance.")
    steps += [describe_head(found.grid), describe_localiser(found.parameters)]
    if found.parameters.get("soft_metric"):
        steps.append(
            "As the singular values showed no gap, the scans were weighted by the inverse "
            "root of the strongly regularised real part"
            + ", and spare dipoles were fitted" * (used["n_sources"] == "auto")
            + "."
        )
    steps.append(
        f"Each pair of dipoles was scored by Wedge MUSIC {cite('wedge')}, and its strength "
        "was the size of the corrected imaginary coherency between the outputs of a "
        "nulling beamformer. Strength times the logarithm of the score was compared with "
        "the best pair of each resample, in which the dipoles were localised anew; this "
        "corrects for all pairs."
    )
    steps += _bootstrap(net)
    if net.pairs:
        steps.append(
            f"A link was called local if its ends were within {1e3 * LOCAL:g} mm or within "
            "their spreads, and else distant. It was given a direction if its phase slope "
            f"index {cite('psi')} exceeded two jackknife standard errors."
        )
    return " ".join(
        steps + describe_naming(places(found.grid, found.indices.tolist() or [0]))
    )


def describe_test(used: Parameters) -> str:
    """Say how interaction was tested for, and how the sources were counted."""
    null = {
        "reversal": "resamples in which epochs were reversed in time at random",
        "ica": f"resamples in which independent components {cite('tdsep')} were shifted "
        "against each other",
    }[used["null"]]
    if used["contrast"]:
        null = "permutations of the conditions' labels"
    return (
        f"Interaction {in_band(used['fmin'], used['fmax'])} was sought in the imaginary "
        f"part of the cross-spectrum, which volume conduction cannot cause {cite('imcoh')},"
        f" whitened by the real part {cite('gim')}. Its singular values were compared with "
        f"the largest one in each of {used['n_resamples']} {null}, and each significant "
        f"pair of them (alpha = {used['alpha']:g}) counted as two sources."
    )


def _frequencies(net: Networks) -> list[str]:
    used, chosen = net.parameters, in_band(*net.sources.band)
    if used["freq"] == "band" or used["fmin"] == used["fmax"]:
        return [f"All frequency bins {chosen} were averaged."] * (
            used["fmin"] != used["fmax"]
        )
    rule = "at the bin where the global interaction measure stood out most"
    if used["freq"] == "auto":
        rule = "over the run of frequency bins that carried the most of it"
    return [
        f"Within the band, the interaction was taken {rule}, here {chosen}; each resample "
        "made this choice anew."
    ]


def _bootstrap(net: Networks) -> list[str]:
    samples = f"{net.parameters['n_bootstraps']} bootstrap samples of the epochs"
    if net.links is not None:
        return [
            f"The analysis was repeated on {samples}. A link was reported if at least "
            f"{MAJORITY:.0%} of them ({LOCAL_MAJORITY:.0%} for a local link) had a pair "
            f"(p ≤ {LENIENCE * net.alpha:g}) with both "
            f"ends within {1e3 * RADIUS:g} mm of it, and if it was significant in the data "
            "with its ends at their mean positions; a source's spread is its root mean "
            "square distance from there."
        ]
    text = "The significant pairs of this one fit were reported as links."
    if np.isfinite(net.displacement).any():
        text += f" Their stability was measured on {samples}."
    return [text]
