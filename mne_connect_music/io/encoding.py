"""Results as trees of dicts, lists, arrays and scalars, and back.

Any other type becomes a dict whose ``_type`` names it. Only the types listed here, the
public results and the records marked with ``stored`` are ever rebuilt, so reading a file
runs none of its content.
"""

import json
from dataclasses import fields, is_dataclass
from inspect import signature
from os import PathLike, fspath
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_connect_music

from .._stored import STORED
from ..adapters.head.grid import SourceGrid


class UnknownContent(ValueError):
    """A type or a field that a later release must have written."""


def encode(value: Any) -> Any:
    """Turn a value into a tree that JSON can hold, but for its numeric arrays."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | float):
        return value
    if isinstance(value, int):
        return int(value)  # MNE's named constants are subclasses
    if isinstance(value, str | PathLike):
        return fspath(value)
    if isinstance(value, np.ndarray) and value.dtype.kind not in "OUST":
        return value
    if isinstance(value, list | range | pd.Index | pd.Series):
        return [encode(item) for item in value]
    kind, parts = _take_apart(value)
    return {"_type": kind} | {name: encode(part) for name, part in parts.items()}


def decode(tree: Any) -> Any:
    """Rebuild the value that :func:`encode` took apart."""
    if isinstance(tree, list):
        return [decode(item) for item in tree]
    if not isinstance(tree, dict):
        return tree
    parts = {name: decode(part) for name, part in tree.items() if name != "_type"}
    kind = tree["_type"]
    if kind in _BUILDERS:
        return _BUILDERS[kind](**parts)
    if (cls := _find_class(kind)) is None:
        raise UnknownContent(f"an object of the type {kind!r}")
    if unknown := sorted(parts.keys() - signature(cls).parameters.keys()):
        raise UnknownContent(f"a {kind} with the field {unknown[0]!r}")
    return cls(**parts)


def same_tree(first: Any, second: Any) -> bool:
    """Compare two encoded trees exactly, with NaN equal to NaN."""
    if type(first) is not type(second):
        return False
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(
            same_tree(first[key], second[key]) for key in first
        )
    if isinstance(first, list):
        return len(first) == len(second) and all(map(same_tree, first, second))
    if isinstance(first, np.ndarray | float):
        return np.array_equal(first, second, equal_nan=True)
    return bool(first == second)


def _find_class(name: str) -> type | None:
    """Return the public result or the stored record of this name."""
    names = dir(mne_connect_music)  # only the public ones
    if name in names:
        cls = getattr(mne_connect_music, name)
        if isinstance(cls, type) and is_dataclass(cls) and hasattr(cls, "save"):
            return cls
    if name not in STORED:  # a record is listed once its module is imported
        for public in names:
            getattr(mne_connect_music, public)
    return STORED.get(name)


def _record_parts(record: Any) -> tuple[str, dict[str, Any]]:
    cls, kind = type(record), type(record).__name__
    if (_BUILDERS.get(kind) or _find_class(kind)) is not cls:
        raise TypeError(
            f"A {kind} cannot be stored in a result file: it is neither one of the "
            "package's results nor marked with mne_connect_music._stored.stored."
        )
    names = getattr(record, "_fields", None) or [f.name for f in fields(record) if f.init]
    return kind, {name: getattr(record, name) for name in names}


def _take_apart(value: Any) -> tuple[str, dict[str, Any]]:
    if is_dataclass(value) or type(value) in STORED.values():
        return _record_parts(value)
    if isinstance(value, complex):
        return "complex", {"real": value.real, "imag": value.imag}
    if isinstance(value, tuple):
        return "tuple", {"items": list(value)}
    if isinstance(value, slice):
        return "slice", {"items": [value.start, value.stop, value.step]}
    if isinstance(value, np.ndarray):
        items = value.ravel().tolist()
        return "array", {"items": items, "shape": value.shape, "dtype": value.dtype.str}
    if isinstance(value, pd.DataFrame):
        return "DataFrame", _frame_parts(value)
    if isinstance(value, mne.Info):
        return "Info", {"text": json.dumps(value.to_json_dict(), sort_keys=True)}
    if isinstance(value, mne.Covariance):
        return "Covariance", {
            "data": value.data,
            "names": value.ch_names,
            "bads": list(value["bads"]),
            "nfree": value.nfree,
        }
    if isinstance(value, mne.Evoked):
        parts = {name: getattr(value, name) for name in ("data", "info", "comment")}
        return "Evoked", parts | {"tmin": value.first / value.info["sfreq"]}
    if isinstance(value, mne.BaseEpochs):
        names = ("info", "events", "tmin", "event_id", "metadata", "selection")
        parts = {name: getattr(value, name) for name in names}
        data, drop_log = value.get_data(copy=False), json.dumps(value.drop_log)
        return "Epochs", parts | {"data": data, "drop_log": drop_log}
    if isinstance(value, dict):
        return "dict", {"keys": list(value), "values": list(value.values())}
    raise TypeError(f"A {type(value).__name__} cannot be stored in a result file.")


def _frame_parts(frame: pd.DataFrame) -> dict[str, Any]:
    parts = {"columns": list(frame.columns), "index": frame.index.to_numpy()}
    if set(frame.dtypes) == {np.dtype(float)}:  # one block, however many columns
        return parts | {"data": frame.to_numpy()}
    return parts | {"data": [column.to_numpy() for _, column in frame.items()]}


def _build_frame(columns: list[Any], index: Any, data: Any) -> pd.DataFrame:
    if isinstance(data, list):
        data = dict(zip(columns, data, strict=True))
    return pd.DataFrame(data, index=index, columns=columns)


def _build_epochs(drop_log: str, **parts: Any) -> mne.EpochsArray:
    log = tuple(map(tuple, json.loads(drop_log)))
    return mne.EpochsArray(
        **parts, drop_log=log, proj=False, on_missing="ignore", verbose="error"
    )


_BUILDERS: dict[str, Any] = {
    "tuple": lambda items: tuple(items),
    "complex": complex,
    "slice": lambda items: slice(*items),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "array": lambda items, shape, dtype: np.array(items, dtype).reshape(shape),
    "DataFrame": _build_frame,
    "Info": lambda text: mne.Info.from_json_dict(json.loads(text)),
    "Covariance": lambda **parts: mne.Covariance(**parts, projs=[], verbose="error"),
    "Evoked": lambda **parts: mne.EvokedArray(**parts, verbose="error"),
    "Epochs": _build_epochs,
    "SourceGrid": SourceGrid,
}
