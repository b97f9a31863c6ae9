"""What ``find_networks`` did, as paragraphs for a paper."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._references import cite, paragraphs
from ..._words import count, in_band
from ...adapters.head.places import places
from ...core.localize.nearness import LOCAL
from ...core.localize.votes import FEW_SAMPLES, FIRM
from ...core.spectral.bands import LEAST_EVIDENCE
from ...wording.analysis import (
    describe_direction,
    describe_fit,
    describe_localiser,
    describe_vote,
)
from ...wording.data import Parameters, describe_contrast, describe_spectra
from ...wording.head import describe_head, describe_naming

if TYPE_CHECKING:
    from .result import Networks


def describe_networks(net: Networks) -> str:
    """Say what was done to these data, leaving out the steps that were not reached."""
    used, found = net.parameters, net.sources
    naming = describe_naming(places(found.grid, found.indices.tolist() or [0]))
    analysis = [*describe_contrast(used), describe_measure(used), *_frequencies(net)]
    statistics, links = [describe_test(used)], []
    if net.n_units != used.get("n_epochs", net.n_units):
        statistics.append(
            f"The data were resampled as {net.n_units} independent stretches."
        )
    if net.interaction_map is not None:
        analysis.append(
            "It was mapped over the whole band as the multivariate interaction measure "
            "between each source position and all sensors, without its bias."
        )
    # A contrast may have fitted the pooled epochs alone, or as well.
    fitted = [x.sources.parameters for x in (net, net.pooled) if x]
    fitted = [one for one in fitted if one["n_sources"]]
    fit: list[str] = []
    if fitted and "search" in used:
        fit, links = describe_fit(fitted[0]), describe_vote(fitted[0])
        statistics += _link_test(fitted[0], used["test_scans"])
        if _pooled_only(net):
            fit.insert(
                0,
                "Sources were not sought in the difference, but only in both conditions "
                "together, as follows.",
            )
    elif fitted:
        fit, links = _search_for_pairs(net)
    return paragraphs(
        describe_spectra(used, net.quality),
        [describe_head(found.grid), *naming],
        analysis,
        fit,
        statistics,
        links + _link_labels(net),
        _pooled(net),
    )


def describe_measure(used: Parameters) -> str:
    """Say where interaction was sought."""
    return (
        f"Interaction {in_band(used['fmin'], used['fmax'])} was sought in the imaginary "
        "part of the cross-spectrum, which volume conduction cannot cause "
        f"{cite('imcoh')}. It was whitened by the real part {cite('gim')}, with "
        f"{used['reg']:g} of its mean diagonal added (the regularisation)."
    )


def describe_test(used: Parameters) -> str:
    """Say how interaction was tested for."""
    null = {
        "reversal": "resamples in which epochs were reversed in time at random",
        "ica": f"resamples in which independent components {cite('tdsep')} were shifted "
        "against each other",
    }[used["null"]]
    if used["contrast"]:
        null = "permutations of the conditions' labels"
    text = (
        "The singular values of the whitened matrix were compared with the largest one in "
        f"each of {used['n_resamples']} {null} (alpha = {used['alpha']:g})."
    )
    if error := used.get("timing_error"):
        text += (
            f" Each resample's channels were given random delays of {1e3 * error:g} ms "
            "(standard deviation), for the errors that aligning leaves."
        )
    return text


def _frequencies(net: Networks) -> list[str]:
    used, chosen = net.parameters, in_band(*net.sources.band)
    if used["fmin"] == used["fmax"]:
        return []
    if used["freq"] == "band":
        return [f"All frequency bins {chosen} were averaged."]
    rule = "at the bin where the global interaction measure stood out most"
    if used["freq"] == "auto":
        rule = (
            f"over the widest run of bins that had {LEAST_EVIDENCE:.0%} of the best run's "
            "excess over chance"
        )
    # Links of the pooled epochs bring their own band.
    here = f", here {chosen}" * (not (net.pairs and _pooled_only(net)))
    return [f"It was taken {rule}{here}; each resample made this choice anew."]


def _pooled_only(net: Networks) -> bool:
    return net.pooled is not None and "pairs" not in net.nulls


def _link_test(used: Parameters, scans: bool) -> list[str]:
    text = (
        "A link's strength was the size of the corrected imaginary coherency between the "
        f"outputs of a nulling beamformer {cite('nulling')}. It was compared with the "
        f"strongest pair in each of the first {used['n_null_fits']} resamples, which were "
        "fitted anew with the most sources allowed; this corrects for all pairs. Pairs "
        "were also scored by Wedge MUSIC "
        f"{cite('wedge')}, in {used['n_sources'] // 2 * 2} dimensions."
    )
    return [text, "The maximum of each source's Wedge scan was tested likewise." * scans]


def _link_labels(net: Networks) -> list[str]:
    if not net.pairs:
        return []
    firm = ""
    if "search" in net.parameters and net.parameters["n_bootstraps"] >= FEW_SAMPLES:
        firm = f"Links in at least {FIRM:.0%} of the samples were called firm."
    return [
        firm,
        f"A link was called local if its ends were within {1e3 * LOCAL:g} mm or within the "
        "sum of their spreads.",
        describe_direction("A source", pooled=net.direction is not None),
        "A network is a connected set of links.",
    ]


def _pooled(net: Networks) -> list[str]:
    if (pooled := net.pooled) is None:
        return []
    text = (
        "Both conditions together were also analysed as one data set, with its weights for "
        "loud epochs and with time reversal for its null, "
        f"{in_band(*pooled.sources.band)}. It gave "
        f"{count(len(pooled.pairs), 'link')}, chosen blind to the conditions."
    )
    tests = (
        "Each was read through robust beamformers, and taken to differ if both its "
        "strength and its imaginary cross-spectrum did, in the same permutations, with a "
        f"step-down correction {cite('max_t')}. The p-value for any difference is that of "
        "the larger of this statistic and the singular value, each scaled by its null."
    )
    sizes, fit = "", pooled.sources.parameters
    if fit["n_sources"] and not _pooled_only(net):
        metric = f", regularisation {fit['metric_reg']:.2g}" * (fit["subspace"] == "imcoh")
        sizes = (
            f"Its fit had {fit['n_axes']} singular vectors and room for {fit['n_slots']} "
            f"sources{metric}."
        )
    return [text, tests * bool(pooled.pairs), sizes]


def _search_for_pairs(net: Networks) -> tuple[list[str], list[str]]:
    """Describe the fit and the vote of a file from a release that sought isolated pairs."""
    used, fitted = net.parameters, net.sources.parameters
    fit = [
        describe_localiser(fitted),
        "Their number was set in advance." * (used["n_sources"] != "auto"),
        "The scans were weighted by the inverse root of the real part (regularisation 0.3)."
        * bool(fitted.get("soft_metric")),
        f"Each pair was scored by Wedge MUSIC {cite('wedge')}, and its strength was the "
        "size of the corrected imaginary coherency through a nulling beamformer. Strength "
        "times the logarithm of the score was compared with the best pair of "
        "each resample.",
    ]
    samples = f"{used['n_bootstraps']} bootstrap samples of the epochs"
    if net.links is None:
        stability = f"Their stability was measured on {samples}."
        return fit, [
            "The significant pairs of this one fit were reported as links.",
            stability * bool(np.isfinite(net.displacement).any()),
        ]
    return fit, [
        f"The analysis was repeated on {samples}. A link was reported if at least 50% of "
        f"them (70% for a local link) had a pair (p ≤ {2 * net.alpha:g}) with both ends "
        "within 25 mm of it, and if it was significant with its ends at their mean "
        "positions."
    ]
