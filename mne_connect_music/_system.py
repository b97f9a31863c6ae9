"""What differs between computers: folders' rights, the cache's place, and code pages."""

import atexit
import codecs
import os
import secrets
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_NAME = "mne-connect-music"
_IN_ASCII = {"µ": "u", "μ": "u", "≤": "<=", "≥": ">=", "±": "+/-", "°": " deg", "×": "x"}


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden folder, whose files can be moved into ``parent`` once they are whole.

    It inherits the parent's rights. One from ``tempfile`` is its owner's alone, and on
    Windows, from Python 3.12.4, so are the files that are moved out of it.
    """
    folder = parent / f".partial-{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def check_writable(folder: Path) -> None:
    """Create the folder, and raise ``OSError`` if it takes no file, as over a quota."""
    folder.mkdir(parents=True, exist_ok=True)
    with staging_folder(folder) as trial:
        (trial / "trial").write_bytes(b"0")


def cache_folder() -> Path:
    """Return a writable folder for files that can be made again.

    It is in ``XDG_CACHE_HOME`` or ``~/.cache``, or else among the temporary files.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return _usable_cache(Path(home, _NAME))


def printable(text: str) -> str:
    """Spell in ASCII the characters that the standard output's code page lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _NAME).decode(encoding)


class Printable(str):
    """Text that keeps all its characters, but prints in any code page."""

    def __str__(self) -> str:
        return printable(self[:])


def tolerate_code_pages() -> None:
    """Let the standard streams of a command spell what they cannot encode."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_NAME)


@cache
def _usable_cache(usual: Path) -> Path:
    with suppress(OSError):
        if not usual.parts[0].startswith("~"):  # which stays if there is no home
            check_writable(usual)
            return usual
    user = os.getuid() if hasattr(os, "getuid") else 0  # Windows gives each their own
    spare = Path(tempfile.gettempdir(), f"{_NAME}-{user}")
    with suppress(OSError):
        spare.mkdir(0o700, exist_ok=True)
        if spare.lstat().st_uid == user:  # else another user could plant a head there
            check_writable(spare)
            return spare
    own = Path(tempfile.mkdtemp(prefix=f"{_NAME}-"))
    atexit.register(shutil.rmtree, own, ignore_errors=True)
    return own


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Give a sign's ASCII form, a letter without its accent, or else the code point."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _IN_ASCII.get(sign) or bare or ascii(sign)[1:-1], error.start + 1


codecs.register_error(_NAME, _spell)
