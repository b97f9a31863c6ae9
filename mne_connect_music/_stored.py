"""The list of private types that a result file may hold."""

from dataclasses import MISSING, fields, is_dataclass
from typing import Any, TypeVar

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
    if is_dataclass(cls) and "__setstate__" not in vars(cls):
        cls.__setstate__ = restore  # type: ignore[attr-defined]
    return cls


def restore(record: Any, state: dict[str, Any]) -> None:
    """Unpickle a dataclass, and fill the fields that were added since it was pickled."""
    for field in fields(record):
        if field.name not in state and field.default_factory is not MISSING:
            vars(record)[field.name] = field.default_factory()
    vars(record).update(state)
