"""Boundary element models of the template: the user's fsaverage, or the bundled one."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path

import mne
import numpy as np
from mne.bem import ConductorModel
from mne.utils import logger

from .._system import cache_folder, staging_folder
from .._words import join_words
from .subject import SUBJECT, make_template_subject

REAL_SUBJECT = "fsaverage"
_REAL_BEM = "fsaverage-5120-5120-5120-bem"  # as mne.datasets.fetch_fsaverage names it
_CACHE_VERSION = 1  # raise it when the same surfaces get another solution
_CALL = "make_template_forward, in "


def record_conductor(forward: mne.Forward, words: str) -> mne.Forward:
    """Note the conductor in the forward solution's command line, which its file keeps."""
    forward["info"] = mne.Info(**{**forward["info"], "command_line": _CALL + words})
    return forward


def recorded_conductor(command_line: str) -> str | None:
    """Return the words that ``record_conductor`` was given, or None."""
    return command_line.removeprefix(_CALL) if command_line.startswith(_CALL) else None


def find_real_bem(subjects_dir: str | PathLike[str] | None = None) -> Path | None:
    """Return the file of fsaverage's three-layer model, if the user has one.

    ``None`` looks in MNE's ``SUBJECTS_DIR``. Nothing is downloaded.
    """
    root = mne.get_config("SUBJECTS_DIR") if subjects_dir is None else subjects_dir
    if not root:
        return None
    folder = Path(root, REAL_SUBJECT, "bem").expanduser()
    paths = (folder / f"{_REAL_BEM}{end}.fif" for end in ("-sol", ""))
    return next((path for path in paths if path.is_file()), None)


def read_real_bem(path: Path) -> ConductorModel:
    """Read the user's model, and solve it if the file has only its surfaces."""
    try:
        if path.name.endswith("-sol.fif"):
            return _native(mne.read_bem_solution(path))
        surfaces = mne.read_bem_surfaces(path, patch_stats=True)
    except MemoryError:
        raise
    except Exception as error:  # MNE's reader fails in many ways on a broken file
        raise ValueError(
            f"{path} cannot be read as a boundary element model ({error}). Delete it, and "
            "fetch it again with mne.datasets.fetch_fsaverage."
        ) from error
    return _solution([path], "", lambda: surfaces)


def scale_bem(bem: ConductorModel, scale: float) -> ConductorModel:
    """Scale the surfaces in place. The solution holds solid angles, which stay."""
    for surface in bem["surfs"]:
        for key, power in (("rr", 1), ("tri_cent", 1), ("tri_area", 2)):
            surface[key] = surface[key] * scale**power
    return bem


def describe_layers(model: ConductorModel) -> str:
    """Give the layers' conductivities from the inside out, and their radii or meshes."""

    def listed(values: Iterable[float]) -> str:
        return join_words(f"{value:.3g}" if value < 10 else str(value) for value in values)

    if model["is_sphere"]:
        layers = model["layers"]
        return (
            f"radius {1e3 * model.radius:.0f} mm, relative radii "
            f"{listed(x['rel_rad'] for x in layers)}, conductivities "
            f"{listed(x['sigma'] for x in layers)} S/m"
        )
    layers = model["surfs"][::-1]
    meshes = f"{listed(x['ntri'] for x in layers)} triangles"
    if len(layers) == 1:  # MEG does not depend on a single layer's conductivity
        return meshes
    return f"{meshes}, conductivities {listed(x['sigma'] for x in layers)} S/m"


def bundled_bem(root: Path, *, eeg: bool) -> ConductorModel:
    """Return the inner skull's model, with two more layers for EEG."""
    if not (root / SUBJECT / "bem" / "outer_skin.surf").exists():
        root = make_template_subject()  # FreeSurfer's own fsaverage5 has no head surfaces
    layers = (0.3, 0.006, 0.3) if eeg else (0.3,)  # S/m, MNE's defaults
    grade = 3 if eeg else None  # three fine layers would take minutes
    return _solution(
        sorted((root / SUBJECT / "bem").glob("*_sk*.surf")),
        f"{grade} {layers}",
        lambda: mne.make_bem_model(SUBJECT, grade, layers, subjects_dir=root),
    )


def _solution(
    files: list[Path], settings: str, make_surfaces: Callable[[], list[dict]]
) -> ConductorModel:
    """Solve a model once, and keep the solution under a digest of what it depends on."""
    digest = hashlib.sha256(f"{_CACHE_VERSION} {mne.__version__} {settings}".encode())
    for file in files:
        digest.update(file.read_bytes())
    path = cache_folder() / f"{digest.hexdigest()[:16]}-bem-sol.fif"
    if cached := _read_cached(path):
        return cached
    logger.info("Solving the template's boundary element model, which is done only once.")
    bem = mne.make_bem_solution(_native({"surfs": make_surfaces()})["surfs"])
    with suppress(OSError):  # a cache that cannot be written only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
        with staging_folder(path.parent) as folder:
            mne.write_bem_solution(Path(folder, path.name), bem)
            os.replace(Path(folder, path.name), path)
    # The file rounds to single precision, and the first call must equal the later ones.
    return _read_cached(path) or bem


def _read_cached(path: Path) -> ConductorModel | None:
    with suppress(Exception):  # a file that is missing or damaged is made again
        bem = mne.read_bem_solution(path, verbose="error")
        if np.isfinite(bem["solution"].sum()):
            return _native(bem)
    return None


def _native(bem: ConductorModel) -> ConductorModel:
    """Convert big-endian arrays, as files give them: MNE's numba code refuses those."""
    for holder in (bem, *bem["surfs"]):
        for key, value in holder.items():
            if isinstance(value, np.ndarray) and not value.dtype.isnative:
                holder[key] = value.astype(value.dtype.newbyteorder("="))
    return bem
