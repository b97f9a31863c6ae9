"""Result files: HDF5, with a format version and a checksum of the whole file."""

from __future__ import annotations

import hashlib
import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from .atomic import atomic_path
from .encoding import UnknownContent, decode, encode

if TYPE_CHECKING:
    from .._result import Result

FORMAT = "mne-connect-music result"
FORMAT_VERSION = 2
_SEAL_SIZE = 512  # bytes before the HDF5 content, which HDF5 calls the user block
# Without a checksum, as in format 1, damage shows only when something makes no sense.
_SIGNS_OF_DAMAGE = (
    OSError,
    LookupError,
    TypeError,
    ValueError,
    RuntimeError,
    ArithmeticError,
    MemoryError,
)


def write_result(result: Result, fname: str | PathLike[str], *, overwrite: bool) -> None:
    """Write a result under a temporary name, seal it, then rename it."""
    with atomic_path(fname, overwrite=overwrite) as path:
        # From its version 1.8 on, HDF5 checks its own structure before following it.
        with h5py.File(path, "w", libver=("v108",) * 2, userblock_size=_SEAL_SIZE) as file:
            _write_content(result, file)
        seal = _make_seal(path)
        with path.open("r+b") as stream:
            stream.write(seal)


def _write_content(result: Result, file: h5py.File) -> None:
    file.attrs["format"] = FORMAT
    file.attrs["format_version"] = FORMAT_VERSION
    file.attrs["kind"] = type(result).__name__
    file.attrs["versions"] = json.dumps(result.versions)
    arrays = file.create_group("arrays")

    def store(array: np.ndarray) -> dict[str, str]:
        name = str(len(arrays))
        compression = "gzip" if array.size > 256 else None
        arrays.create_dataset(name, data=array, compression=compression)
        return {"_array": name}

    text = json.dumps(encode(result), default=store).encode()
    file.create_dataset("tree", data=np.frombuffer(text, np.uint8), compression="gzip")


def _make_seal(path: Path) -> bytes:
    """Return what a file must begin with, given all the rest of it."""
    with path.open("rb") as stream:
        stream.seek(_SEAL_SIZE)
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return f"{FORMAT}\nsha256 {digest}\n".encode().ljust(_SEAL_SIZE, b"\0")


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
    >>> net.save("sub-01_networks.h5")
    >>> read_result("sub-01_networks.h5") == net
    True
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    with path.open("rb") as stream:
        start = stream.read(_SEAL_SIZE)
    sealed, found = start.startswith(FORMAT.encode()), None
    try:
        if sealed or h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                if sealed or {"format", "format_version", "kind"} <= set(file.attrs):
                    found = int(file.attrs["format_version"])
                if found is not None and found <= FORMAT_VERSION:
                    if (sealed or found != 1) and start != _make_seal(path):
                        raise ValueError("its checksum does not match")
                    return _dated(decode(_read_tree(file)), file.attrs["versions"])
    except UnknownContent as error:
        raise ValueError(
            f"{path} holds {error}, which this release does not know. Upgrade "
            "mne-connect-music."
        ) from error
    except _SIGNS_OF_DAMAGE as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}). Copy it again from where it "
            "was made, or rerun the analysis."
        ) from error
    if found is None:
        raise ValueError(
            f"{path} is not a mne-connect-music result. Give a file that was written by a "
            "result's save method."
        )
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
