"""How ``find_networks`` came by its sources, for its methods and for theirs."""

from ..._references import cite
from ..._words import count
from ...core.localize import network_fit as fit
from ...core.localize import networks, votes
from ...core.localize import wide_fields as wide
from ...core.localize.nearness import LOCAL
from ..measures.wording import Parameters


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
        f"{networks.MATTERS:g} of the largest of either.",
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
        f"{1e3 * LOCAL:g} mm long and had less than {votes.MAIN:g} of the largest "
        f"coupling of either end. Those with the most votes were kept, up to "
        f"{votes.MOST_LINKS} links and {most}. The sources "
        "are their ends, and a source's spread is the root mean square distance of its "
        "samples.",
        lift * used["lifting"],
    ]
