"""Descriptions of the parameters that many functions share."""

import re
import textwrap
from typing import TypeVar

Documented = TypeVar("Documented")

_ENTRIES = {
    "inst": """
inst : instance of Epochs | instance of CrossSpectralDensity
    The data. A cross-spectral density needs ``info``.""",
    "epochs": """
epochs : instance of Epochs
    The data.""",
    "info": """
info : instance of Info | None
    The measurement info of a cross-spectral density.""",
    "forward": """
forward : instance of Forward
    The forward solution, on any source space, with free or fixed orientations.""",
    "n_sources": """
n_sources : int
    The number of sources. See :func:`~mne_connect_music.estimate_n_sources`.""",
    "band": """
fmin, fmax : float
    The frequency band in Hz, with both edges included.""",
    "picks": """
picks : str | array-like | slice | None
    The channels to use, as in MNE. ``None`` takes all brain sensors. Bad channels are
    left out.""",
    "noise_cov": """
noise_cov : instance of Covariance | None
    Whiten data and lead field with this. Without it, sensor types are scaled to equal
    mean power.""",
    "rank": """
rank : None | 'info' | 'full' | dict | int
    The rank of the data. ``None`` measures it, ``'info'`` takes it from the
    measurement info, and ``'full'`` removes only projectors and the EEG reference. A
    dict gives it per sensor type, as in ``dict(meg=68)``.""",
    "reg": """
reg : float
    The share of the mean power that is added to the diagonal before an inversion.""",
    "subspace": """
subspace : 'imcoh' | 'imag' | 'real'
    The signal subspace. ``'imcoh'`` takes the directions of largest imaginary
    coherency, and ``'imag'`` those of largest imaginary cross-spectrum: both see
    only lagged interaction. ``'real'`` takes those of largest power, as classical
    MUSIC does.""",
    "contrast": """
contrast : Epochs | CrossSpectralDensity | tuple | None
    Analyse the difference from another condition. Give its data, two event names or
    metadata queries such as ``('left', 'right')``, or a baseline window in seconds
    such as ``(-1.0, 0.0)``.""",
    "null": """
null : 'reversal' | 'ica'
    How data without interaction are made. ``'reversal'`` reverses epochs in time at
    random. ``'ica'`` shifts independent components against each other, and gives false
    alarms when sources share an amplitude envelope.""",
    "options": """
**options
    The :ref:`shared options <options>`: ``mode``, ``tmin``, ``tmax``,
    ``segment_duration``, ``segment_overlap``, ``bandwidth``, ``frequencies``,
    ``n_cycles``, ``decim``, ``subtract_evoked``, ``picks``, ``noise_cov``, ``rank``,
    ``align`` and ``clean``.""",
    "quality": """
align : 'auto' | False | instance of ChannelDelays
    ``'auto'`` corrects delays between the EEG channels if they are clearly there. For
    short or narrowly filtered data, pass the result of
    :func:`~mne_connect_music.estimate_channel_delays` on the whole recording.
clean : 'auto' | False
    ``'auto'`` gives loud epochs less weight, leaves out loose channels, and projects out
    the patterns of eyes and heart. The result lists what was done.""",
    "coupling": """
n_dims : int | None
    For groups: keep only this many directions of each, those with the largest imaginary
    part. That limits overfitting when groups are large and epochs few.
n_components : int
    The number of components of ``'mic'``.
bias : bool
    Whether to estimate the measure's expected value without interaction: by formula
    where one holds, and otherwise from 50 random time reversals.
errors : None | 'jackknife' | 'bootstrap'
    How to estimate the standard error over epochs, if at all.
n_resamples : int
    The number of bootstrap samples.""",
    "n_jobs": """
n_jobs : int | None
    The number of parallel jobs. ``None`` is 1, unless ``joblib.parallel_config`` says
    otherwise, and -1 is all cores. The result does not depend on it.""",
    "rng": """
rng : None | int | instance of Generator | instance of RandomState
    The seed or random number generator.""",
    "verbose": """
verbose : bool | str | int | None
    The level of MNE's log during this call.""",
    "net": """
net : instance of Networks
    The result of :func:`~mne_connect_music.find_networks`.""",
    "axes": """
axes : instance of Axes | None
    Where to draw. ``None`` makes a new figure.""",
    "show": """
show : bool
    Whether to show the figure.""",
    "cv": """
cv : int | splitter | iterable
    The number of chronological folds, or a scikit-learn splitter, which gets the epochs
    that have a target in order of time. Or (train, test) indices of all epochs as they
    are stored. Training epochs that overlap a test epoch are dropped.""",
    "restraints": """
reg : float
    Shrinkage: the share of the mean power that is added to the diagonal of the mean
    covariance. It favours strong sources, which helps with few epochs.
n_ssd : int | None
    First reduce the data to this many components of a spatio-spectral decomposition.
    That needs ``fmin``, ``fmax`` and broadband data.""",
    "filters": """
filters : array | Component | list of Component | estimator | SPoCResult | None
    Spatial filters, whose outputs replace the channels. An array has a row for each
    filter, and a column for each good channel among ``picks``.""",
    "takes_epochs": """
Parameters
----------
X : instance of Epochs | array, shape (n_epochs, n_channels, n_times)
    The epochs, prepared like those of the fit.

Returns
-------""",
    "array_info": """
info : instance of Info | None
    The channels of an array. With it, or with Epochs, only the good brain sensors are
    used, and projectors are applied.""",
    "patterns": """
components : int | list of int | None
    The components. ``None`` takes the first six at most.
ch_type : str | None
    The sensor type. ``None`` gives each type a row of axes.""",
    "subjects_dir": """
subjects_dir : path-like | None
    The FreeSurfer subjects directory. ``None`` takes the anatomy that a result has kept,
    or MNE's ``SUBJECTS_DIR``, or the template head's for a result that was made on it.""",
}
_ENTRIES["show_and_figure"] = (
    _ENTRIES["show"] + "\n\nReturns\n-------\nfig : instance of Figure\n    The figure."
)
_ENTRIES["localizer"] = "".join(
    _ENTRIES[name]
    for name in (
        "inst forward n_sources band subspace contrast reg info verbose options"
    ).split()
)
_ENTRIES["sources"] = """
sources : instance of Sources | instance of Evoked
    Found sources, or one topography at each time point of an Evoked. The band, channels
    and other options default to those that the sources were found with.
fmin, fmax : float | None
    The frequency band in Hz, with both edges included."""
_ENTRIES["wedge"] = (
    _ENTRIES["sources"]
    + """
n_sources : int | None
    The number of sources in the data, which sets the size of the subspace.
subspace : 'imcoh' | 'imag' | None
    The signal subspace, as in :func:`~mne_connect_music.apply_sc_music`."""
    + _ENTRIES["contrast"]
    + "\n    The sources do not remember it, so give it again."
    + "".join(_ENTRIES[name] for name in ("reg", "info", "verbose", "options"))
)


def fill_doc(documented: Documented) -> Documented:
    """Replace each docstring line that reads ``{name}`` with that shared entry."""
    if documented.__doc__:
        documented.__doc__ = re.sub(
            r"^( *)\{(\w+)\}$",
            lambda match: textwrap.indent(_ENTRIES[match[2]].lstrip(), match[1]),
            documented.__doc__,
            flags=re.MULTILINE,
        )
    return documented
