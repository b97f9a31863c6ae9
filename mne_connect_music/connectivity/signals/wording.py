"""Sentences on filters and regions, for the methods of matrices and of source epochs."""

from collections.abc import Iterable

from mne.beamformer import Beamformer
from mne.minimum_norm import InverseOperator

from ..._references import cite
from ...adapters.head.anatomy import TEMPLATES
from ...adapters.head.grid import SourceGrid
from ...adapters.head.places import cite_atlases
from ..localizers.wording import describe_head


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


def describe_regions(grid: SourceGrid, named: Iterable[str]) -> str:
    """Describe the head model, and the atlas of the regions that were given by name."""
    atlases = cite_atlases(named, grid.subject in TEMPLATES)
    return describe_head(grid) + f" Regions were taken from {atlases}." * bool(atlases)
