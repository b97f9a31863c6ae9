"""The result of a SPoC analysis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np
import pandas as pd

from .._checks import check_option, check_type
from .._docs import fill_doc
from .._references import cite
from .._result import Result
from ..adapters.epochs.folds import Splits
from ..adapters.head.anatomy import SubjectsDir
from ..adapters.head.grid import SourceGrid
from ..adapters.options import Rank
from ..adapters.sensors.channels import choose_channels
from ..adapters.sensors.signals import Indices, pick_components
from ..adapters.sensors.space import make_sensor_space, patterns_to_evoked
from ..core.linalg import Array
from ..core.power.drift import autoregression_order
from .component_maps import ComponentMaps
from .localize import eloreta_map, music_map

if TYPE_CHECKING:
    from ..viz.figure import AxesLike, Figure


_OBJECTIVES = {"lambda": ("covariance", "|λ|"), "r2": ("squared correlation", "|r|")}
_COMPARED = "Each component's {size} was compared with the largest for each of "
_NULLS = {
    "prewhiten": "For the test, polynomial trends were regressed out of the target and the "
    "epochs' covariances, both were passed through the whitening filter of an "
    "autoregression of order {order} fitted to the target, and the target was divided by "
    "its running spread. " + _COMPARED + "{count} circular shifts of the target",
    "shift": _COMPARED + "{count} circular shifts of the target",
    "phase": _COMPARED + "{count} amplitude-adjusted Fourier surrogates of the target",
    "shuffle": _COMPARED + "{count} random permutations of the target",
}


class SPoCOptions(NamedTuple):
    """The options of an analysis. They are the ``parameters`` of its result."""

    fmin: float | None
    fmax: float | None
    method: str
    n_components: int
    cv: Splits
    n_permutations: int
    null: str
    reg: float
    n_ssd: int | None
    n_restarts: int
    target_summary: str
    tmin: float | None
    tmax: float | None
    noise_cov: mne.Covariance | None
    rank: Rank
    seed: int | None


@dataclass(kw_only=True, repr=False, eq=False)
class SPoCResult(Result):
    """Components whose power follows a target, strongest first.

    Attributes
    ----------
    correlation : array, shape (n_components,)
        The held-out correlation of power and target: the figure to report. Each fold's
        components are matched to these by their patterns. A sign opposite to that of
        ``training_correlation`` means that the relation did not hold up.
    fold_correlations : array, shape (n_folds, n_components)
        The same in each fold; NaN where the target is constant.
    fold_similarity : array, shape (n_folds, n_components) | None
        How closely each fold found the component again: the correlation of their time
        courses, or 0 if their power relates to the target in opposite ways.
    training_correlation : array, shape (n_components,)
        The correlation in the epochs that were fitted, which is optimistic.
    p_values : array, shape (n_components,)
        Those of ``statistic``, not of the held-out correlation, corrected for the choice
        among components. NaN if there was no test.
    statistic : array, shape (n_components,) | None
        What was tested: the size of each component's λ or r in all epochs, by default
        after prewhitening.
    null : array, shape (n_resamples,) | None
        The largest statistic of each rearranged target.
    filters, patterns : array, shape (n_components, n_channels)
        The filters, fitted on all epochs, and their components' fields, in the units
        of the channels. EEG is on the average reference. Interpret the patterns.
    power : array, shape (n_used, n_components)
        The power of the filters' output, relative to its mean.
    prediction : array, shape (n_used, n_components)
        The target as each component predicts it when the epoch is held out.
    target : array, shape (n_used,)
        The target.
    target_name : str
        Its name.
    used : array, shape (n_used,)
        The indices of the epochs that have a target.
    n_missing : int
        The number of epochs that were left out for lack of one.
    freqs : array, shape (n_freqs,)
        The frequencies of the spectra, in Hz.
    spectra : array, shape (n_components, n_freqs)
        The components' spectra before the band-pass, relative to their band power.
    info : instance of Info
        The channels in use.
    covariance, offset : array
        The channels' broadband covariance and DC power, which tell the data's rank.
    notes : list of str
        What a reader of these numbers should know.
    parameters : dict
        The options, and the ``'seed'`` that repeats the result as ``rng``.

    Examples
    --------
    >>> spoc = epochs.apply_spoc(target, fmin=8, fmax=12)
    >>> spoc.localize(forward).get_peak()
    """

    correlation: Array
    fold_correlations: Array
    fold_similarity: Array | None = None
    training_correlation: Array
    p_values: Array
    statistic: Array | None
    null: Array | None
    filters: Array
    patterns: Array
    power: Array
    prediction: Array
    target: Array
    target_name: str
    used: Array
    n_missing: int
    freqs: Array
    spectra: Array
    info: mne.Info
    covariance: Array
    offset: Array
    notes: list[str]

    @property
    def ch_names(self) -> list[str]:
        """The channels of the filters and patterns."""
        return list(self.info["ch_names"])

    def to_evoked(self) -> mne.EvokedArray:
        """Give the patterns to MNE, for instance to fit a dipole.

        Returns
        -------
        evoked : instance of Evoked
            The patterns, with that of component k at k seconds.
        """
        return patterns_to_evoked(self.patterns.T.copy(), self.info, "SPoC patterns")

    def to_data_frame(self) -> pd.DataFrame:
        """List the components.

        Returns
        -------
        table : instance of DataFrame
            The held-out correlation, its range over the folds, the training
            correlation and the p-value of each.
        """
        folds = pd.DataFrame(self.fold_correlations)
        return pd.DataFrame(
            {
                "component": np.arange(len(self.filters)),
                "correlation": self.correlation,
                "lowest_fold": folds.min(),
                "highest_fold": folds.max(),
                "training_correlation": self.training_correlation,
                "p_value": self.p_values,
            }
        )

    @mne.verbose
    @fill_doc
    def localize(
        self,
        forward: mne.Forward,
        component: Indices = 0,
        *,
        method: str = "music",
        lambda2: float = 1 / 9,
        verbose: bool | str | int | None = None,
    ) -> mne.SourceEstimate | mne.VolSourceEstimate:
        """Find where in the brain a pattern comes from.

        Parameters
        ----------
        {forward}
        component : int | list of int
            The component, or several.
        method : 'music' | 'eloreta'
            ``'music'`` asks how well one dipole at each voxel explains the pattern, and
            maps 1 / (1 - cos²): a peak of 10 explains nine tenths. ``'eloreta'`` maps the
            amplitude of a distributed current, in A·m, and suits wider sources.
        lambda2 : float
            The regularisation of eLORETA.
        {verbose}

        Returns
        -------
        stc : instance of SourceEstimate | instance of VolSourceEstimate
            The map, with one time point for each component asked for.
        """
        check_option("method", method, ("music", "eloreta"))
        chosen = pick_components(component, len(self.patterns))
        check_type("forward", forward, mne.Forward, "a forward solution")
        names, _ = choose_channels(self.info, forward=forward)
        rows = [self.ch_names.index(name) for name in names]
        space = make_sensor_space(
            self.info,
            names,
            self.covariance[np.ix_(rows, rows)],
            offset=self.offset[rows],
            noise_cov=self._options.noise_cov,
            rank=self._options.rank if names == self.ch_names else None,
        )
        patterns = self.patterns[np.ix_(chosen, rows)] @ space.matrix.T
        if method == "music":
            return music_map(patterns, forward, space)
        return eloreta_map(patterns, forward, space, lambda2)

    @fill_doc
    def plot(
        self, component: int = 0, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot a component's pattern, its held-out prediction and its spectrum.

        Parameters
        ----------
        component : int
            The component.
        axes : list of Axes | None
            Three axes to draw in. ``None`` makes a new figure.
        {show_and_figure}
        """
        from ..viz.spoc import plot_summary

        return plot_summary(self, self._one(component), self._band, axes, show)

    @fill_doc
    def plot_patterns(
        self,
        components: Indices = None,
        *,
        ch_type: str | None = None,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Plot the patterns as topomaps, or as bars for sensors with no scalp layout.

        Parameters
        ----------
        {patterns}
        {axes}
        {show_and_figure}
        """
        from ..viz.patterns import plot_patterns

        chosen = pick_components(components, len(self.patterns))
        titles = {k: self._title(k) for k in chosen}
        return plot_patterns(
            self.patterns, self.info, titles, ch_type=ch_type, axes=axes, show=show
        )

    @fill_doc
    def plot_sources(
        self,
        forward: mne.Forward,
        component: Indices = 0,
        *,
        method: str = "music",
        subjects_dir: SubjectsDir = None,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Plot the map of :meth:`localize`, with its peak's region and MNI305 coordinates.

        Parameters
        ----------
        {forward}
        component : int | list of int
            The component, or several.
        method : 'music' | 'eloreta'
            As in :meth:`localize`.
        {subjects_dir}
        {axes}
        {show}

        Returns
        -------
        fig : instance of Figure
            The figure, with three views for each component.
        """
        values = self.localize(forward, component, method=method).data
        maps = ComponentMaps(SourceGrid.from_forward(forward), values, method)
        numbers = np.array(pick_components(component, len(self.patterns)))
        return maps.plot(numbers, subjects_dir, axes, show)

    @fill_doc
    def plot_power(
        self, component: int = 0, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot a component's power against the target, in the epochs that were fitted.

        Parameters
        ----------
        component : int
            The component.
        {axes}
        {show_and_figure}
        """
        from ..viz.spoc import plot_power

        return plot_power(self, self._one(component), axes, show)

    @fill_doc
    def plot_spectra(
        self, components: Indices = None, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Plot the components' spectra. A rhythm shows as a peak, muscle as a plateau.

        Parameters
        ----------
        components : int | list of int | None
            The components. ``None`` takes the first six at most.
        {axes}
        {show_and_figure}
        """
        from ..viz.spoc import plot_spectra

        chosen = pick_components(components, len(self.filters))
        return plot_spectra(self, chosen, self._band, axes, show)

    @fill_doc
    def plot_null(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Plot the null distribution, with the components' statistics.

        Parameters
        ----------
        {axes}
        {show_and_figure}
        """
        from ..viz.spoc import plot_null

        if self.null is None:
            raise ValueError("There was no test. Run apply_spoc with n_permutations=1000.")
        return plot_null(self, self._options.method, axes, show)

    @property
    def _options(self) -> SPoCOptions:
        return SPoCOptions(**self.parameters)

    @property
    def _band(self) -> tuple[float | None, float | None]:
        return self._options.fmin, self._options.fmax

    def _one(self, component: int) -> int:
        return pick_components([component], len(self.filters))[0]

    def _title(self, k: int) -> str:
        tested = "" if self.null is None else f"\nFull fit: p = {self.p_values[k]:.2g}"
        return f"Component {k}\nHeld out: r = {self.correlation[k]:.2f}{tested}"

    def _describe(self) -> str:
        low, high = self._band
        top = self.info["sfreq"] / 2
        band = f"{low or 0:g}-{high or top:g} Hz" if low or high else "as filtered"
        left_out = f" ({self.n_missing} left out: target missing)" if self.n_missing else ""
        lines = [
            f"SPoC ({self._options.method}) for {self.target_name}, {band}: "
            f"{len(self.target)} epochs{left_out}, {len(self.ch_names)} channels",
            f"Correlation of power and target, held out in {len(self.fold_correlations)} "
            "folds:",
        ]
        for k, training in enumerate(self.training_correlation):
            failed = ", not borne out" if training * self.correlation[k] <= 0 else ""
            tested = "" if self.null is None else f"; full fit: p = {self.p_values[k]:.2g}"
            lines.append(
                f"  component {k}: r = {self.correlation[k]:.2f} (in training "
                f"{training:.2f}{failed}){tested}"
            )
        if self.null is None:
            lines.append("Not tested: n_permutations gives p-values.")
        elif self.p_values.min() > 0.05:
            lines.append("No component is significant at 0.05: the patterns may be noise.")
        return "\n".join(lines + self.notes)

    def _methods(self) -> str:
        options, n_epochs = self._options, len(self.target)
        low, high = options.fmin or 0, options.fmax or self.info["sfreq"] / 2
        steps = [
            f"Source power comodulation {cite('spoc')} related band power to "
            f"{self.target_name} in {n_epochs} epochs of {len(self.ch_names)} channels"
            + f", after {self.n_missing} without a target were left out"
            * bool(self.n_missing)
            + "."
        ]
        if "eeg" in self.info.get_channel_types():
            steps.append("EEG was put on the average reference.")
        if options.noise_cov is not None:
            steps.append("The data were whitened with a noise covariance.")
        if any(self._band):
            steps.append(f"Each epoch was filtered to {low:g}-{high:g} Hz with zero phase.")
        if options.tmin is not None or options.tmax is not None:
            start = "the epoch's start" if options.tmin is None else f"{options.tmin:g} s"
            stop = "the epoch's end" if options.tmax is None else f"{options.tmax:g} s"
            steps.append(f"Power was measured from {start} to {stop}.")
        if options.n_ssd:
            steps.append(
                f"Spatio-spectral decomposition {cite('ssd')} kept up to {options.n_ssd} "
                "dimensions."
            )
        aim, symbol = _OBJECTIVES[options.method]
        folds = "chronological" if isinstance(options.cv, Integral) else "given"
        averaged = np.isfinite(self.fold_correlations).all()
        steps.append(
            f"Filters maximised the {aim} of their output's power and the target"
            + f", with a shrinkage of {options.reg:g}" * bool(options.reg)
            + f", and the strongest {len(self.filters)} were kept. Correlations were held "
            f"out in {len(self.fold_correlations)} {folds} folds, without training epochs "
            "that overlapped a test epoch, and "
            + ("averaged as Fisher's z." if averaged else "taken over all folds together.")
        )
        if self.fold_similarity is not None:
            steps.append(
                "A fold's components were matched to the reported ones by pattern where "
                "they stood out of the noise, and otherwise by rank."
            )
        if self.null is not None:
            order = autoregression_order(n_epochs)
            steps.append(
                _NULLS[options.null].format(count=len(self.null), order=order, size=symbol)
                + ", which corrects for the number of components."
            )
        return " ".join(steps)

    def _table(self) -> pd.DataFrame:
        return self.to_data_frame()

    def _tables(self) -> dict[str, pd.DataFrame]:
        def columns(**arrays: Array) -> dict[str, Array]:
            return {
                f"{name}_{k}": row
                for name, array in arrays.items()
                for k, row in enumerate(array)
            }

        by_epoch = columns(power=self.power.T, prediction=self.prediction.T)
        by_channel = columns(pattern=self.patterns, filter=self.filters)
        return {
            "": self.to_data_frame(),
            "_epochs": pd.DataFrame({"epoch": self.used, "target": self.target} | by_epoch),
            "_channels": pd.DataFrame({"channel": self.ch_names} | by_channel),
        }

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        first = self.plot(show=False)
        first.set_label(
            "The component's field, the target as the component predicts it in held-out "
            "epochs, and its spectrum before the band-pass."
        )
        yield "First component", first
        yield "Patterns", self.plot_patterns(show=False)
        yield "Power against target", self.plot_power(show=False)
        yield "Spectra", self.plot_spectra(show=False)
        if self.null is not None:
            yield "Permutation test", self.plot_null(show=False)
