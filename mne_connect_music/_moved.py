"""Import paths of earlier releases, which programs and pickles may still use.

A pickle names the module of each class in it, private ones too. So a module that has
moved forwards all that its successor holds, and any module forwards the public names.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Modules that were taken apart. Only their public names are kept.
_GONE = {
    f"{folder}.{name}"
    for folder, names in {
        "connectivity": "beamformer complete coupling cross_spectra gim maps music "
        "scree search source_coupling sources surrogates wedge",
        "core": "scanner span",
        "io": "bids bids.study",
        "labeling": "plots targets",
        "power": "analysis result",
        "simulation": "template",
    }.items()
    for name in names.split()
}
_MOVED = {
    "adapters.anatomy": "adapters.head.anatomy",
    "adapters.breaks": "adapters.epochs.breaks",
    "adapters.channels": "adapters.sensors.channels",
    "adapters.conditions": "adapters.epochs.conditions",
    "adapters.continuous": "adapters.epochs.continuous",
    "adapters.coregistration": "adapters.head.coregistration",
    "adapters.corrections": "adapters.sensors.corrections",
    "adapters.covariance": "adapters.sensors.covariance",
    "adapters.edf": "adapters.epochs.edf",
    "adapters.epoch_values": "adapters.epochs.values",
    "adapters.epochs": "adapters.epochs.samples",
    "adapters.estimates": "adapters.head.estimates",
    "adapters.filtering": "adapters.sensors.filtering",
    "adapters.fingerprint": "adapters.epochs.fingerprint",
    "adapters.folds": "adapters.epochs.folds",
    "adapters.grid": "adapters.head.grid",
    "adapters.independence": "adapters.epochs.independence",
    "adapters.leadfield": "adapters.head.leadfield",
    "adapters.operators": "adapters.head.operators",
    "adapters.places": "adapters.head.places",
    "adapters.regions": "adapters.head.regions",
    "adapters.sensors": "adapters.sensors.space",
    "adapters.signals": "adapters.sensors.signals",
    "adapters.spectra": "adapters.epochs.spectra",
    "adapters.transform": "adapters.epochs.transform",
    "adapters.unmixing": "adapters.sensors.unmixing",
    "connectivity.localizers.wording": "wording.head",
    "connectivity.measures.region_signals": "connectivity.signals.region_filters",
    "connectivity.measures.source_coupling": "connectivity.signals.source_coupling",
    "connectivity.measures.wording": "wording.data",
    "connectivity.networks.link_background": "connectivity.links.background",
    "connectivity.networks.link_course": "connectivity.links.course",
    "connectivity.networks.link_ends": "connectivity.links.ends",
    "connectivity.networks.link_measures": "connectivity.links.result",
    "connectivity.networks.link_meter": "connectivity.links.filters",
    "connectivity.networks.link_statistics": "connectivity.networks.pair_statistics",
    "connectivity.networks.link_summary": "connectivity.links.summary",
    "connectivity.networks.link_tables": "connectivity.links.tables",
    "connectivity.networks.measure_links": "connectivity.links.measure_links",
    "connectivity.networks.pair_tables": "connectivity.networks.tables",
    "core.artefacts": "core.quality.artefacts",
    "core.bandpower": "core.power.bandpower",
    "core.bands": "core.spectral.bands",
    "core.beamformer": "core.filters.beamformer",
    "core.chance_links": "core.stats.chance_links",
    "core.clusters": "core.stats.clusters",
    "core.convnet": "core.power.convnet",
    "core.coupling": "core.spectral.coupling",
    "core.delays": "core.quality.delays",
    "core.drift": "core.power.drift",
    "core.erd": "core.power.erd",
    "core.evoked": "core.spectral.evoked",
    "core.gim": "core.spectral.gim",
    "core.group_tests": "core.stats.group_tests",
    "core.labels": "core.power.labels",
    "core.link_strength": "core.stats.link_strength",
    "core.minimum_norm": "core.filters.minimum_norm",
    "core.music": "core.localize.music",
    "core.networks": "core.localize.networks",
    "core.overlap": "core.quality.overlap",
    "core.pair_search": "core.localize.all_pairs",
    "core.pairings": "core.stats.shuffled_ends",
    "core.pairs": "core.localize.wedge_complete",
    "core.peaks": "core.localize.peaks",
    "core.region_tests": "core.stats.region_tests",
    "core.resampling": "core.stats.resampling",
    "core.robust_filters": "core.filters.robust_filters",
    "core.scmusic": "core.localize.scmusic",
    "core.spectra": "core.spectral.spectra",
    "core.spoc": "core.power.spoc",
    "core.spoc_statistics": "core.power.spoc_statistics",
    "core.statistics": "core.stats.p_values",
    "core.subspace": "core.localize.subspace",
    "core.tdsep": "core.filters.tdsep",
    "core.votes": "core.localize.votes",
    "core.voxels": "core.localize.voxels",
    "core.wedge": "core.localize.wedge",
}
# Classes that a pickled estimator or study may hold, by their old module and name.
_RENAMED = {
    ("core.convnet", "Settings"): "ConvNetSettings",
    ("core.spoc", "Settings"): "SPoCSettings",
}


def public_object(name: str) -> Any:
    """Look a public name up, wherever it lives now."""
    for folder in ("", ".labeling") * (not name.startswith("_")):
        if name in (module := import_module(__package__ + folder)).__all__:
            return getattr(module, name)
    if name == "StudyRun":
        return import_module(f"{__package__}.study.run_bids").StudyRun
    raise AttributeError(f"{__package__} has no public name {name!r}.")


def forward_from(module: str) -> Callable[[str], Any]:
    """Make the ``__getattr__`` that serves the names which ``module`` once had."""
    old = module.partition(".")[2]

    def look_up(name: str) -> Any:
        # Python asks a package for a submodule's name before it imports that.
        is_submodule = f"{old}.{name}" in _MOVED.values()
        if old in _MOVED and not (name.startswith("__") or is_submodule):
            successor = vars(import_module(f"{__package__}.{_MOVED[old]}"))
            if (new := _RENAMED.get((old, name), name)) in successor:
                return successor[new]
        return public_object(name)

    return look_up


class _Finder:
    """Serve each old path as an empty module that forwards its names."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        if package != __package__ or not (old in _GONE or old in _MOVED):
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forward_from(module.__name__)


def keep_old_paths() -> None:
    """Make the old paths importable. Real modules are found first."""
    finder: Any = _Finder()
    sys.meta_path.append(finder)
