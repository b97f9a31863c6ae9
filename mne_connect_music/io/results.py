"""Result files: HDF5, with a format version."""

from __future__ import annotations

import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from .atomic import atomic_path
from .encoding import decode, encode

if TYPE_CHECKING:
    from .._result import Result

FORMAT = "mne-connect-music result"
FORMAT_VERSION = 1


def write_result(result: Result, fname: str | PathLike[str], *, overwrite: bool) -> None:
    """Write a result under a temporary name, then rename it."""
    with atomic_path(fname, overwrite=overwrite) as path, h5py.File(path, "w") as file:
        file.attrs["format"] = FORMAT
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["kind"] = type(result).__name__
        file.attrs["versions"] = json.dumps(result.versions)
        arrays = file.create_group("arrays")

        def store(array: np.ndarray) -> dict[str, str]:
            name = str(len(arrays))
            checked = (
                {"compression": "gzip", "fletcher32": True} if array.size > 256 else {}
            )
            arrays.create_dataset(name, data=array, **checked)
            return {"_array": name}

        text = json.dumps(encode(result), default=store).encode()
        file.create_dataset("tree", data=np.frombuffer(text, np.uint8), compression="gzip")


def read_result(fname: str | PathLike[str]) -> Any:
    """Read any result that was written by its ``save`` method.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    result : object
        The result, equal to the one that was saved.

    Examples
    --------
    >>> net.save("sub-01_networks.h5")  # doctest: +SKIP
    >>> net = read_result("sub-01_networks.h5")  # doctest: +SKIP
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    foreign = (
        f"{path} is not a mne-connect-music result. Give a file that was written by a "
        "result's save method."
    )
    if not h5py.is_hdf5(path):
        raise ValueError(foreign)
    try:
        with h5py.File(path, "r") as file:
            ours = str(file.attrs.get("format")) == FORMAT
            found = int(file.attrs["format_version"]) if ours else 0
            if ours and found <= FORMAT_VERSION:
                return _dated(decode(_read_tree(file)), file.attrs["versions"])
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}). Copy it again from where it "
            "was made, or rerun the analysis."
        ) from error
    if not ours:
        raise ValueError(foreign)
    raise ValueError(
        f"{path} has format version {found}, newer than the version {FORMAT_VERSION} "
        "that this release reads. Upgrade mne-connect-music."
    )


def _dated(result: Result, versions: str) -> Result:
    """Give a result, and those inside it, the versions that computed them."""
    result.versions = json.loads(versions)
    for part in vars(result).values():
        if hasattr(part, "versions"):
            _dated(part, versions)
    return result


def _read_tree(file: h5py.File) -> Any:
    def load(node: dict[str, Any]) -> Any:
        return file["arrays"][node["_array"]][...] if "_array" in node else node

    return json.loads(file["tree"][...].tobytes(), object_hook=load)
