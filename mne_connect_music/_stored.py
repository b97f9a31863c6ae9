"""The list of private types that a result file may hold."""

from typing import TypeVar

Record = TypeVar("Record", bound=type)

STORED: dict[str, type] = {}


def stored(cls: Record) -> Record:
    """Let a dataclass or a named tuple be saved inside a result, and rebuilt.

    Its name and its fields become part of the file format: it may move to another
    module but not be renamed, and a field that is added later needs a default.
    """
    if STORED.get(cls.__name__, cls).__module__ != cls.__module__:
        raise TypeError(f"Result files hold a type named {cls.__name__} already.")
    STORED[cls.__name__] = cls
    return cls
