"""The source spaces of post-hoc labeling (Castaño-Candamil 2.2.1)."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from mne.minimum_norm import InverseOperator
from mne.preprocessing import ICA

from .._checks import check_count, check_option, check_range, list_names
from ..adapters.epochs.continuous import Band, Windows, describe_filtered
from ..adapters.head.leadfield import make_lead_field
from ..adapters.options import Picks
from ..adapters.sensors import unmixing
from ..adapters.sensors.channels import choose_channels
from ..adapters.sensors.space import SensorSpace, pick_info
from ..core.filters.minimum_norm import LAMBDA2_RANGE, minimum_norm, strongest_orientation
from ..core.linalg import RANK_TOLERANCE, Array, moments, principal_axes
from ..core.power.labels import activation_patterns
from ..template.forward import make_template_forward
from .selection import take_rows

_ICA_BAND = (1.0, 48.0)  # above drifts and below the mains
_ICLABEL_BAND = (1.0, 100.0)
_ICA_SAMPLES = 200_000  # more would cost time and hardly change the components


@dataclass(frozen=True)
class SourceModel:
    """How the sources are to be made, after all checks that need no data.

    ``kind`` is ``'ica'`` or ``'mne'``, or says what ``given`` is: ``'fitted ica'``,
    ``'inverse operator'`` or ``'matrix'``.
    """

    kind: str
    given: Any
    names: list[str]
    notes: list[str]
    forward: mne.Forward | None
    n_components: int
    brain_threshold: float | None
    lambda2: float | None

    @property
    def cleans(self) -> bool:
        """Whether projectors and the average reference are applied to the data.

        A ready-made ICA or matrix is for the data as they are, and would give other
        sources on another reference.
        """
        return self.kind not in ("fitted ica", "matrix")

    @property
    def n_candidates(self) -> int:
        """The number of sources, at most."""
        if self.kind in ("mne", "inverse operator") and self.forward is not None:
            return len(self.forward["source_rr"])
        return len(self.given) if self.kind == "matrix" else self.n_components


@dataclass
class SpaceSources:
    """All sources of a space: their numbers, and their filters on the channels."""

    numbers: Array
    filters: Array
    voxels: Array | None = None
    brain_probability: Array | None = None
    lambda2: float | None = None
    notes: list[str] = field(default_factory=list)

    def take(self, rows: Array) -> SpaceSources:
        """Return some of the sources."""
        names = ("numbers", "filters", "voxels", "brain_probability")
        return replace(self, **take_rows(self, names, rows))


def make_source_model(
    info: mne.Info,
    method: Any,
    forward: mne.Forward | None,
    *,
    picks: Picks,
    noise_cov: mne.Covariance | None,
    n_components: int,
    brain_threshold: float | None,
    lambda2: float | None,
) -> SourceModel:
    """Check the options of the source space, and choose the channels."""
    n_components = check_count("n_components", n_components, 2)
    needed = None
    if isinstance(method, str):
        kind = "mne" if method == "anatomical" else method.lower()
        check_option("method", kind, ("ica", "mne"))
        if kind == "mne" and forward is None:
            # The template is for the channels in use: a bad one may have no position.
            in_use = pick_info(info, choose_channels(info, picks)[0])
            forward = make_template_forward(in_use if not info["comps"] else info)
    elif isinstance(method, ICA):
        if method.current_fit == "unfitted":
            raise ValueError("The ICA is not fitted. Fit it, or pass method='ica'.")
        kind, needed, n_components = "fitted ica", method.ch_names, method.n_components_
    elif isinstance(method, InverseOperator):
        if forward is not None:
            raise ValueError("An inverse operator has its own model. Leave forward out.")
        kind, needed = "inverse operator", unmixing.inverse_channels(method)
        forward = unmixing.inverse_as_forward(method)
    else:
        kind = "matrix"
    if needed is not None:
        unmixing.require_channels(needed, choose_channels(info, picks)[0], kind)
        picks = needed
    names, notes = choose_channels(info, picks, forward=forward, noise_cov=noise_cov)
    if needed is not None:
        unmixing.require_channels(needed, names, kind)
        names = list(needed)
    if kind == "matrix":
        method = unmixing.matrix_filters(method, info, names)
    if lambda2 is not None:
        lambda2 = check_range("lambda2", lambda2, 1e-12, 1e12)
        if kind not in ("mne", "inverse operator"):
            raise ValueError("lambda2 is for method='mne' or an inverse operator only.")
    if brain_threshold is not None:
        brain_threshold = check_range("brain_threshold", brain_threshold, 0, 1)
        if kind not in ("ica", "fitted ica"):
            raise ValueError("brain_threshold is for method='ica' or a fitted ICA only.")
        unmixing.require_iclabel(info, names)
    return SourceModel(
        kind, method, names, notes, forward, n_components, brain_threshold, lambda2
    )


def find_candidates(
    model: SourceModel, windows: Windows, space: SensorSpace, band: Band, seed: int
) -> tuple[SpaceSources, Array]:
    """Return the sources, and the covariance of the band-passed channels as recorded."""
    cov = moments(windows.read(model.names, band))[0]
    if model.kind in ("mne", "inverse operator"):
        return _anatomical(model, space, cov), cov
    if model.kind == "matrix":
        found = SpaceSources(np.arange(len(model.given)), model.given)
    else:
        found = _components(model, windows, space, band, seed)
    require_signal(found.filters, cov, model.kind)
    patterns = space.matrix @ activation_patterns(found.filters, cov)
    size = np.linalg.norm(patterns, axis=0)
    if model.kind != "matrix":
        # ICA leaves the scale open: give each source its RMS over the channels (3.3.1).
        found.filters = found.filters * size[:, None] / np.sqrt(len(model.names))
    if model.forward is not None:
        lead = make_lead_field(model.forward, space)
        fit = np.square(lead.bases @ patterns).sum(axis=0)
        found.voxels = fit.argmax(axis=0)
    return found, cov


def require_signal(filters: Array, cov: Array, what: str) -> None:
    """Require filters that let more than rounding errors through."""
    power = np.vecdot(filters @ cov, filters)
    silent = np.flatnonzero(power <= RANK_TOLERANCE * (filters**2 @ np.diag(cov)))
    if len(silent):
        raise ValueError(
            f"Rows {list_names(silent)} of the {what} give sources that are zero. They "
            "weigh a flat channel, or what a reference or a projection removed. Leave "
            "them out."
        )


def _anatomical(model: SourceModel, space: SensorSpace, cov: Array) -> SpaceSources:
    forward, notes = model.forward, []
    assert forward is not None
    if model.kind == "inverse operator":
        lambda2 = model.lambda2 or 1 / 9
        filters = unmixing.inverse_filters(model.given, space.info, lambda2)
        filters = filters @ (space.inverse @ space.matrix)
    else:
        if forward["src"].kind == "surface":
            forward = mne.convert_forward_solution(
                forward, surf_ori=True, force_fixed=True, verbose="error"
            )
        gain = make_lead_field(forward, space).gain
        rows, lambda2 = minimum_norm(
            gain.reshape(-1, gain.shape[-1]).T,
            space.matrix @ cov @ space.matrix.T,
            model.lambda2,
        )
        filters = (rows @ space.matrix).reshape(*gain.shape[:2], -1).swapaxes(0, 1)
        if model.lambda2 is None and lambda2 in LAMBDA2_RANGE:
            notes.append(
                f"Cross-validation ran to the end of its range, lambda2 = {lambda2:g}. "
                "The labels are exact, but the sources' positions mean little."
            )
    filters = strongest_orientation(filters, cov)
    power = np.vecdot(filters @ cov, filters)
    voxels = np.flatnonzero(power > 1e-12 * np.median(power))
    if len(voxels) < len(power):
        notes.append(f"Left out {len(power) - len(voxels)} voxels that no sensor sees.")
    return SpaceSources(voxels, filters[voxels], voxels, None, lambda2, notes)


def _components(
    model: SourceModel, windows: Windows, space: SensorSpace, band: Band, seed: int
) -> SpaceSources:
    names, notes = model.names, []
    windows = windows.keep(np.s_[:: -(-len(windows) * windows.n_times // _ICA_SAMPLES)])
    if model.kind == "fitted ica":
        ica, reduce = model.given, np.eye(len(names))
    else:
        wide = (min(_ICA_BAND[0], band[0]), max(_ICA_BAND[1], band[1]))
        data = space.matrix @ np.hstack(list(windows.read(names, wide)))
        # The principal components are cut here, so that the sensor space decides them.
        values, axes = principal_axes(data @ data.T)
        axes = axes[:, values > 1e-10 * values[0]][:, : model.n_components]
        if axes.shape[1] < 2:
            raise ValueError("The data have rank 1, and ICA needs 2. Check the channels.")
        if axes.shape[1] < model.n_components:
            notes.append(f"The data's rank allows only {axes.shape[1]} ICA components.")
        reduce = space.inverse @ axes @ axes.T @ space.matrix
        ica, converged = unmixing.fit_ica(
            space.inverse @ axes @ (axes.T @ data),
            describe_filtered(space.info, wide),
            axes.shape[1],
            seed,
        )
        if not converged:
            notes.append(
                "FastICA did not converge. The labels are exact, but the components may "
                "be mixtures."
            )
    keep = ~np.isin(np.arange(ica.n_components_), ica.exclude)
    if not keep.any():
        raise ValueError("All components are in ica.exclude. Leave at least one.")
    probability = None
    if model.brain_threshold is not None:
        probability = unmixing.brain_probability(
            ica, reduce @ windows.read(names, _ICLABEL_BAND), space.info
        )
        best = probability[keep].max()
        keep &= probability >= model.brain_threshold
        if not keep.any():
            raise ValueError(
                f"ICLabel gives no component a brain probability of "
                f"{model.brain_threshold:g}; the highest is {best:.2f}. Lower "
                "brain_threshold."
            )
        probability = probability[keep]
        notes.append(f"ICLabel kept {keep.sum()} of {len(keep)} components.")
    filters = unmixing.ica_filters(ica, windows.raw.info)[keep] @ reduce
    return SpaceSources(
        np.flatnonzero(keep), filters, brain_probability=probability, notes=notes
    )
