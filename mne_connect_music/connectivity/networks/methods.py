"""What ``find_networks`` did, as a paragraph for a paper."""

from ..._references import cite
from ..measures.wording import Parameters, in_band


def describe_test(used: Parameters) -> str:
    """Say how interaction was tested for, and how the sources were counted."""
    null = {
        "reversal": "resamples in which a random half of the epochs was reversed in time",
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
