"""BIDS's file names: entities, a suffix and an extension."""

import re
from collections.abc import Iterable
from pathlib import Path

# Older versions of MNE-BIDS wrote "recording" as "rec".
ORDER = ("sub", "ses", "task", "acq", "run", "proc", "rec", "recording")


def entities(path: Path) -> dict[str, str]:
    """Return the labels in a file's name, as ``{'sub': '01'}``."""
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def join_entities(labels: dict[str, str], *, without: Iterable[str] = ()) -> str:
    """Write entities as in a file's name, in BIDS's order."""
    kept = [key for key in ORDER if key in labels and key not in without]
    return "_".join(f"{key}-{labels[key]}" for key in kept)


def suffix(path: Path) -> str:
    """Return the last word before the extension. MNE numbers a FIF's parts after it."""
    return re.sub(r"-\d+$", "", path.name.rpartition("_")[2].partition(".")[0])


def applies(other: Path, file: Path, *free: str) -> bool:
    """Tell whether ``file`` has every label of ``other``, apart from the ``free`` ones."""
    own = entities(file)
    return not other.name.startswith(".") and all(
        own.get(key) == value or key in ("space", "split", *free)
        for key, value in entities(other).items()
    )


def make_label(words: Iterable[object]) -> str:
    """Join words into a label of letters and digits, as BIDS requires."""
    first, *rest = re.findall("[A-Za-z0-9]+", " ".join(map(str, words)))
    return first + "".join(word[0].upper() + word[1:] for word in rest)[:60]
