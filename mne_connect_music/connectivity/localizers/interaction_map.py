"""How much each place is coupled to the rest of the head."""

from typing import Any, Unpack

import mne
import numpy as np

from ..._checks import check_range
from ..._docs import fill_doc
from ..._parallel import one_blas_thread
from ...adapters.epochs.independence import IndependentUnits, make_units
from ...adapters.epochs.samples import load_epochs
from ...adapters.head.anatomy import SubjectsDir
from ...adapters.head.leadfield import LeadField, check_forward, make_lead_field
from ...adapters.options import Align, Clean, Options, SpectralOptions
from ...core.spectral.interaction import map_interaction, map_power
from ...core.spectral.spectra import cross_spectrum, group_rows
from ...quality.spectra import corrected_spectra
from .map_result import InteractionMap


@mne.verbose
@fill_doc
def compute_interaction_map(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    *,
    fmin: float = 8.0,
    fmax: float = 13.0,
    contrast: Any = None,
    reg: float = 0.05,
    align: Align = "auto",
    clean: Clean = "auto",
    subjects_dir: SubjectsDir = None,
    verbose: bool | str | int | None = None,
    **options: Unpack[SpectralOptions],
) -> InteractionMap:
    """Map how much each place is coupled, with a lag, to the rest of the head.

    The value is the multivariate interaction measure (MIM) between a source position and
    all sensors, without its bias. Nothing is fitted, so every recording has a map, links
    or none, and :func:`compare_groups` can compare them between people.

    Parameters
    ----------
    {epochs}
    {forward}
    {band}
    contrast : Epochs | tuple | None
        Map the difference from another condition. Give its epochs, two event names or
        metadata queries such as ``('left', 'right')``, or a baseline window in seconds.
    {reg}
    {quality}
    {subjects_dir}
    {verbose}
    {options}

    Returns
    -------
    interaction : instance of InteractionMap
        The map, with the total interaction and a map of the band's power.

    Examples
    --------
    >>> interaction = epochs.compute_interaction_map(forward, fmin=8, fmax=13)
    >>> interaction.total > 0
    True
    """
    reg = check_range("reg", reg, 0, 1e6)
    chosen = Options.from_keywords({**options, "align": align, "clean": clean})
    check_forward(forward)
    with one_blas_thread():
        spectra = corrected_spectra(
            load_epochs(epochs), fmin, fmax, chosen, forward=forward, contrast=contrast
        )
        lead = make_lead_field(forward, spectra.space, subjects_dir)
        return make_interaction_map(make_units(spectra), lead, reg)


def make_interaction_map(
    units: IndependentUnits, lead: LeadField, reg: float = 0.05
) -> InteractionMap:
    """Map prepared data. Each condition of a contrast is whitened by itself."""
    spectra, found = units.spectra, []
    signs = (1, -1) if spectra.conditions else (1,)
    for sign in signs:
        rows = spectra.signs == sign
        numbers = np.unique(units.numbers[rows], return_inverse=True)[1]
        z = group_rows(np.concatenate(spectra.z[spectra.inside][:, rows], axis=1), numbers)
        # The conditions' rows are scaled so that all together give their mean.
        real = cross_spectrum(z).real * len(signs) / spectra.inside.sum()
        found.append(
            (*map_interaction(z, lead.gain, reg), map_power(real, lead.gain), len(z))
        )
    maps, totals, chance, powers, n_units = map(np.array, zip(*found, strict=True))
    return InteractionMap(
        maps=maps,
        powers=powers,
        totals=totals,
        chance=chance,
        n_units=n_units,
        grid=lead.grid,
        conditions=spectra.conditions,
        quality=spectra.quality,
        notes=list(spectra.notes),
        parameters=spectra.parameters() | {"reg": reg},
    )
