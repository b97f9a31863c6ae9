"""A beamformer as a scikit-learn estimator (Grosse-Wentrup 2014)."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._checks import check_range, check_type, list_names
from .._docs import fill_doc
from ..adapters.head.leadfield import LeadField, make_lead_field
from ..adapters.options import Rank
from ..adapters.sensors.channels import choose_channels
from ..adapters.sensors.signals import Signals, own_reference_space
from ..adapters.sensors.space import SensorSpace, make_sensor_space
from ..core.filters.tdsep import peak_signs
from ..core.linalg import Array, moments, principal_axes, regularize
from ..core.localize.voxels import orthonormalize
from .estimator import SpatialFilter

_LABELS = (mne.Label, mne.BiHemiLabel, str)


@fill_doc
class BeamformerFilter(SpatialFilter, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Pass a chosen source unchanged, and as little else as possible.

    The filter is w = Σ⁻¹a / (aᵀΣ⁻¹a) for a topography a. It needs no labels. ``X`` is
    Epochs or an array of shape (n_epochs, n_channels, n_times).

    Parameters
    ----------
    target : array | Label | str | Evoked | list
        A position in metres and head coordinates, which goes to the nearest voxel; a
        label, or the name of a volume in the source space; or a topography, as one
        value for each channel or an Evoked with one for each time point. A list, or
        the rows of an array, give several filters.
    forward : instance of Forward | None
        The head model, for positions, labels and :meth:`gain`. With it, EEG goes on the
        average reference. Without it, topographies must have the data's reference.
    ori : array, shape (3,) | (n_targets, 3) | None
        The orientation at each position. ``None`` takes that of a fixed forward
        solution, or else the one with the most power relative to white noise.
    {reg}
    info : instance of Info | None
        The channels of an array. ``None`` assumes those of ``forward``, in its order.
    {noise_cov}
    {rank}

    Attributes
    ----------
    filters_, patterns_ : array, shape (n_targets, n_channels)
        The filters, and the topographies that they pass with a gain of 1. That of a
        label is the leading singular vector of its lead field, scaled to the root mean
        square over its voxels. Positions and labels give outputs in A·m.
    info_ : instance of Info | None
        The channels in use.

    Examples
    --------
    >>> hands = [[-0.04, 0.01, 0.09], [0.04, 0.01, 0.09]]
    >>> beamformer = BeamformerFilter(hands, forward).fit(epochs)
    >>> beamformer.gain().get_peak()
    """

    def __init__(
        self,
        target: ArrayLike | mne.Label | mne.Evoked | None = None,
        forward: mne.Forward | None = None,
        *,
        ori: ArrayLike | None = None,
        reg: float = 0.05,
        info: mne.Info | None = None,
        noise_cov: mne.Covariance | None = None,
        rank: Rank = None,
    ) -> None:
        self.target = target
        self.forward = forward
        self.ori = ori
        self.reg = reg
        self.info = info
        self.noise_cov = noise_cov
        self.rank = rank

    def _fit(self, X: Signals, y: ArrayLike | None) -> None:
        reg = check_range("reg", self.reg, 0, 1e6)
        targets = _list_targets(self.target)
        data = self._read_training(X, self._assumed_info())
        cov, offset = moments(data)
        space, lead = self._make_space(cov, offset)
        reduced = space.matrix @ cov @ space.matrix.T
        values, axes = principal_axes(regularize(reduced, reg))
        precision = (axes / values) @ axes.T
        fields = np.vstack(
            [
                self._topography(target, ori, space, lead, precision)
                for target, ori in zip(targets, self._list_ori(len(targets)), strict=True)
            ]
        )
        weights = fields @ precision
        self.filters_ = (weights / np.vecdot(weights, fields)[:, None]) @ space.matrix
        self.patterns_ = fields @ space.inverse.T
        self._space = space
        if lead is not None and all(_is_source(target) for target in targets):
            self._pattern_scale, self._pattern_per = 1e-9, " per nA·m"
        else:
            self._pattern_scale, self._pattern_per = 1.0, ""

    def gain(self) -> mne.SourceEstimate | mne.VolSourceEstimate:
        """Map how much of each voxel passes: wᵀL, at the orientation that passes most.

        Returns
        -------
        stc : instance of SourceEstimate | instance of VolSourceEstimate
            The size of the gain, with one time point for each filter.
        """
        check_is_fitted(self, "filters_")
        if self.forward is None:
            raise ValueError("The gain needs a head model. Set forward, and fit again.")
        lead = make_lead_field(self.forward, self._space)
        gain = lead.gain @ (self.filters_ @ self._space.inverse).T
        return lead.grid.to_stc(np.linalg.norm(gain, axis=0))

    def _choose_channels(self, info: mne.Info) -> list[str]:
        if self.forward is None:
            return super()._choose_channels(info)
        return choose_channels(info, forward=self.forward, noise_cov=self.noise_cov)[0]

    def _assumed_info(self) -> mne.Info | None:
        if self.forward is None:
            if self.noise_cov is not None:
                raise ValueError(
                    "noise_cov is used with forward only. Give both, or neither."
                )
            return self.info
        check_type("forward", self.forward, mne.Forward, "a forward solution")
        if self.info is not None:
            return self.info
        model = self.forward["info"]
        types = model.get_channel_types()
        info = mne.create_info(model["ch_names"], 1.0, types)
        info["dev_head_t"], info["bads"] = model["dev_head_t"], list(model["bads"])
        for channel, known in zip(info["chs"], model["chs"], strict=True):
            channel.update(loc=known["loc"].copy(), coil_type=known["coil_type"])
        return info

    def _make_space(
        self, cov: Array, offset: Array
    ) -> tuple[SensorSpace, LeadField | None]:
        if self.forward is None or self.info_ is None:
            return own_reference_space(self.info_, cov, offset, self.rank), None
        space = make_sensor_space(
            self.info_,
            self.info_["ch_names"],
            cov,
            offset=offset,
            noise_cov=self.noise_cov,
            rank=self.rank,
        )
        return space, make_lead_field(self.forward, space)

    def _list_ori(self, count: int) -> list[Array | None]:
        if self.ori is None:
            return [None] * count
        ori = np.atleast_2d(np.asarray(self.ori, float))
        size = np.linalg.norm(ori, axis=-1, keepdims=True)
        if ori.shape not in ((1, 3), (count, 3)) or not np.all(size > 0):
            raise ValueError(
                f"ori must be a non-zero vector, or one for each of the {count} targets, "
                f"got shape {ori.shape}."
            )
        return list(np.broadcast_to(ori / size, (count, 3)))

    def _topography(
        self,
        target: Any,
        ori: Array | None,
        space: SensorSpace,
        lead: LeadField | None,
        precision: Array,
    ) -> Array:
        """Return the target's fields in the sensor space, as rows."""
        if isinstance(target, mne.Evoked):
            return _in_space(self._evoked_rows(target), space)
        n_channels = len(self._rows)
        is_label = isinstance(target, _LABELS)
        if not is_label and (lead is None or not _is_source(target)):
            if len(target) in (n_channels, self.n_features_in_):
                rows = self._rows if len(target) > n_channels else slice(None)
                return _in_space(target[None, rows], space)
            if len(target) != 3:
                raise ValueError(
                    f"A target has {len(target)} values. Give 3 for a position, or "
                    f"{n_channels} for a topography."
                )
        if lead is None:
            raise ValueError("A position or a label needs a head model. Pass forward.")
        if is_label:
            field = _label_field(lead, lead.grid.label_voxels(target))
        else:
            field = _dipole_field(lead, lead.grid.nearest(target), ori, precision)
        typical = np.median(np.linalg.norm(lead.gain, axis=(0, 2)))
        if np.linalg.norm(field) <= 1e-5 * typical:
            raise ValueError(
                "The sensors cannot see a target, as for a radial source in MEG. Choose "
                "another position or orientation."
            )
        return field

    def _evoked_rows(self, evoked: mne.Evoked) -> Array:
        if self.info_ is None:
            raise ValueError("An Evoked is matched by name. Fit on Epochs, or pass info.")
        names = self.info_["ch_names"]
        if missing := [name for name in names if name not in evoked.ch_names]:
            raise ValueError(
                f"The target lacks the channels {list_names(missing)}. Drop them from the "
                "data."
            )
        return evoked.data[[evoked.ch_names.index(name) for name in names]].T


def _list_targets(target: Any) -> list[Any]:
    named = (*_LABELS, mne.Evoked)
    if isinstance(target, named):
        return [target]
    if not hasattr(target, "__len__") or len(target) == 0:
        raise ValueError(
            f"target must be a position, a label or a topography, got {target!r}."
        )
    single = not isinstance(target[0], named) and np.ndim(target[0]) == 0
    return [
        item if isinstance(item, named) else np.asarray(item, float).ravel()
        for item in ([target] if single else target)
    ]


def _is_source(target: Any) -> bool:
    """Tell labels and positions from topographies."""
    return isinstance(target, _LABELS) or getattr(target, "shape", None) == (3,)


def _in_space(topographies: Array, space: SensorSpace) -> Array:
    fields = topographies @ space.matrix.T
    whole = np.linalg.norm(np.abs(topographies) @ np.abs(space.matrix.T), axis=1)
    if not np.all(np.linalg.norm(fields, axis=1) > 1e-6 * whole):
        raise ValueError(
            "A target topography is zero, not finite, or removed by the reference and "
            "projectors. Give another one."
        )
    return fields


def _label_field(lead: LeadField, voxels: Array) -> Array:
    gain = lead.gain[:, voxels].reshape(-1, lead.gain.shape[-1])
    left, values, right = np.linalg.svd(gain, full_matrices=False)
    return peak_signs(left.T[:1]) * values[0] * right[:1] / np.sqrt(len(voxels))


def _dipole_field(
    lead: LeadField, voxel: Array, ori: Array | None, precision: Array
) -> Array:
    if ori is not None:
        if len(lead.gain) == 1:
            raise ValueError(
                "The forward solution has fixed orientations. Leave out ori, or give a "
                "free one."
            )
        return lead.topographies(voxel, ori[None])
    basis = orthonormalize(lead.gain[:, voxel])[:, 0]
    basis = basis[basis.any(axis=1)]
    if not len(basis):
        return lead.gain[0, voxel]
    # Among fields of equal size, the output power 1 / aᵀΣ⁻¹a is largest for this one.
    best = np.linalg.eigh(basis @ precision @ basis.T)[1][:, 0] @ basis
    return lead.dipoles(voxel, best[None])[1]
