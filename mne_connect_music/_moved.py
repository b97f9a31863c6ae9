"""Import paths of earlier releases, which programs and pickles may still use."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    f"{__package__}.{folder}.{name}"
    for folder, names in {
        "connectivity": "beamformer complete coupling cross_spectra gim maps music "
        "scree search source_coupling sources surrogates wedge",
        "io": "bids bids.study",
        "labeling": "plots targets",
        "power": "analysis result",
        "simulation": "template",
    }.items()
    for name in names.split()
}


def public_object(name: str) -> Any:
    """Look a public name up, wherever it lives now."""
    for folder in ("", ".labeling") * (not name.startswith("_")):
        if name in (module := import_module(__package__ + folder)).__all__:
            return getattr(module, name)
    if name == "StudyRun":
        return import_module(f"{__package__}.study.run_bids").StudyRun
    raise AttributeError(f"{__package__} has no public name {name!r}.")


class _Finder:
    """Serve each moved module as an empty one that forwards the public names."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = public_object


def keep_old_paths() -> None:
    """Make the moved modules importable."""
    finder: Any = _Finder()
    sys.meta_path.append(finder)
