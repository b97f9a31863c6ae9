"""The methods' sentences on how sources are found, and how their signals are read."""

from mne.beamformer import Beamformer
from mne.minimum_norm import InverseOperator

from .._references import cite
from .._words import agree, count, in_band
from ..core.localize import network_fit as fit
from ..core.localize import networks, votes
from ..core.localize import wide_fields as wide
from ..core.localize.nearness import LOCAL
from .data import Parameters

_LOCALISERS = {
    "MUSIC": "multiple signal classification (MUSIC), as the highest peaks of one scan",
    "RAP-MUSIC": f"recursively applied and projected MUSIC {cite('rap_music')}",
    "SC-MUSIC": "self-consistent multiple signal classification (SC-MUSIC), which rescans "
    f"each source with the others projected out {cite('thesis')}",
}


def describe_subspace(used: Parameters) -> str:
    """Name the matrix whose subspace was scanned."""
    real = used["subspace"] == "real"
    size = used["n_sources"] if real else used["n_sources"] // 2 * 2
    text = (
        f"the {size}-dimensional signal subspace of the {'real' if real else 'imaginary'} "
        f"part of the {'mean ' * (used['fmin'] != used['fmax'])}cross-spectrum "
        f"{in_band(used['fmin'], used['fmax'])}"
    )
    if used["subspace"] != "imcoh":
        return text
    return (
        f"{text}, whitened by the real part (regularised with {used['reg']:g} of its mean "
        "diagonal)"
    )


def describe_localiser(used: Parameters) -> str:
    """Say how the sources were placed."""
    return (
        f"In {describe_subspace(used)}, {count(used['n_sources'], 'dipole')} "
        f"{agree('were', used['n_sources'])} sought by "
        f"{_LOCALISERS[used['method']]}."
    )


def describe_fit(used: Parameters) -> list[str]:
    """Say how the dipoles were fitted, and which pairs were put forward."""
    matrix, metric = "the imaginary cross-spectrum, without whitening,", ""
    if used["subspace"] == "imcoh":
        matrix = "the whitened imaginary cross-spectrum"
        metric = (
            ", in the metric of the inverse real part (regularisation "
            f"{used['metric_reg']:.2g})"
        )
    number = f"The number of dipoles was set to {used['n_slots']}."
    if not used["n_set"]:
        number = (
            f"Up to {used['n_slots']} sources were added, for as long as each explained "
            f"over {used['least_gain']:g} times what chance does. A single channel could "
            "stand in for a source, and was then not reported. The fit kept "
            f"{count(used['n_fitted'], 'dipole')}."
        )
    return [
        f"The first {used['n_axes']} singular vectors of {matrix} were weighted by their "
        f"singular values, less {networks.FADE:g} times the largest by chance (in "
        f"quadrature). Dipoles were fitted so that their span held these vectors{metric}. "
        f"As in self-consistent MUSIC {cite('thesis')}, each was rescanned with the others "
        f"taken out, in {fit.N_SWEEPS} sweeps.",
        number,
        "Two dipoles were put forward as a link if each fitted its pattern with a cos² of "
        f"at least {networks.LEAST_FIT:g}, and if their imaginary cross-spectrum, weighted "
        f"by the parts of their fields that no other source had, exceeded "
        f"{networks.LEAST_COUPLING:g} of the largest of either.",
    ]


def describe_vote(used: Parameters) -> list[str]:
    """Say how the reported sources came from the fitted ones."""
    if not used["n_bootstraps"]:
        return ["The significant links of this one fit were reported."]
    most = f"{votes.MOST_SOURCES} ends, or two thirds of the data's dimensions"
    if used["n_set"]:
        most = f"{used['n_set']} ends"
    lift = (
        f"In each sample, a dipole over {1e3 * wide.DEPTH:g} mm deep, "
        f"{1e3 * wide.BELOW:g} mm deeper than its strongest partner and within "
        f"{1e3 * wide.FARTHEST:g} mm of it, was taken for a wide field if the partner's "
        f"place explained {wide.ALIKE:.0%} of its field, and moved to "
        f"{1e3 * wide.LIFTED:g} mm from there."
    )
    return [
        f"The choice of frequencies and the fit were repeated on {used['n_bootstraps']} "
        "bootstrap samples of the epochs, with the real part held fixed. A link was "
        f"reported if at least {votes.MAJORITY:.0%} of them had a link at p ≤ "
        f"{votes.LENIENCE * used['alpha']:g} with both ends within "
        f"{1e3 * votes.RADIUS:g} mm of it, and if it was significant in the data with its "
        f"ends at their mean positions. It needed {votes.SIDE_MAJORITY:.0%} if it was over "
        f"{1e3 * LOCAL:g} mm long and had less than {votes.MAIN_COUPLING:g} of the largest "
        f"coupling of either end. Those with the most votes were kept, up to "
        f"{votes.MOST_LINKS} links and {most}. The sources "
        "are their ends, and a source's spread is the root mean square distance of its "
        "samples.",
        lift * used["lifting"],
    ]


def describe_beamformer(reg: float, mismatch: float) -> str:
    """Name the package's own filter, to follow its kind: vector, or scalar."""
    return (
        f"beamformer, made from the real part of the band's cross-spectrum. Its "
        f"regularisation was at least {reg:g}, and was raised to allow for an error of "
        f"the head model of up to {100 * mismatch:g}% of a source's power {cite('capon')}"
    )


def describe_operator(
    operator: Beamformer | InverseOperator, inverse_method: str, lambda2: float
) -> str:
    """Say which of MNE's filters the user gave."""
    kind = (
        f"{operator['kind']} beamformer"
        if isinstance(operator, Beamformer)
        else f"inverse operator ({inverse_method}, λ² = {lambda2:.3g})"
    )
    return f"Each source position was read through MNE-Python's {kind}, made beforehand."


def describe_direction(end: str, *, pooled: bool) -> str:
    """Say when an ``end`` counted as the leader. Older files have the plain slope."""
    how = ", pooled over frequency steps of up to 2 Hz and weighted by coherence," * pooled
    return (
        f"{end} was taken to lead where the phase slope index {cite('psi')}{how} exceeded "
        "two jackknife standard errors."
    )
