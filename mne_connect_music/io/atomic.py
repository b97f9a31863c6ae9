"""Files that are either whole or untouched."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from .._system import staging_folder


@contextmanager
def atomic_path(fname: str | PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, which becomes ``fname`` once it is written."""
    target = Path(fname).expanduser()
    if target.exists() and not overwrite:
        raise FileExistsError(
            f"{target} exists. Choose another name, or pass overwrite=True."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {target.parent} does not exist. Create it first."
        )
    # A folder keeps the file's own name, which MNE and nibabel read the format from.
    with staging_folder(target.parent) as folder:
        temporary = folder / target.name
        yield temporary
        os.replace(temporary, target)
