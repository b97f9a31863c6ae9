"""The file from which an interrupted sweep resumes."""

import json
import pickle
import re
from os import PathLike
from pathlib import Path

import joblib

from ..io.atomic import atomic_path

_FORMAT = "mne-connect-music sweep 1"


class Checkpoint:
    """The scores of finished tasks, in a JSON file that is always whole.

    With no file name, they are only kept in memory.
    """

    def __init__(self, fname: str | PathLike[str] | None) -> None:
        self.path = None if fname is None else Path(fname).expanduser()
        self.seed: int | None = None
        self.scores: dict[str, list[list[float]]] = {}
        self._fingerprint: str | None = None
        if self.path is None or not self.path.exists():
            return
        try:
            content = json.loads(self.path.read_text("utf-8"))[_FORMAT]
            self.seed, self.scores = content["seed"], content["scores"]
            self._fingerprint = content["fingerprint"]
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self.path} exists and is not the checkpoint of a sweep. Choose another "
                "name."
            ) from error

    def begin(self, seed: int, inputs: list[object]) -> None:
        """Require that the file belongs to these inputs and can be written."""
        if self.path is None:
            return
        fingerprint = joblib.hash([seed, *map(_digest, inputs)])
        if self._fingerprint not in (None, fingerprint):
            raise ValueError(
                f"{self.path} is from a sweep with other data, decoders, options or rng. "
                "Repeat that call to resume it, or choose another name."
            )
        self.seed, self._fingerprint = seed, fingerprint
        self.write()

    def write(self) -> None:
        """Replace the file."""
        if self.path is not None:
            content = dict(
                seed=self.seed, fingerprint=self._fingerprint, scores=self.scores
            )
            with atomic_path(self.path, overwrite=True) as path:
                path.write_text(json.dumps({_FORMAT: content}), "utf-8")


def _digest(value: object) -> str:
    try:
        return joblib.hash(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        # A lambda cannot be pickled, and its address differs between sessions.
        return re.sub(r" at 0x\w+", "", repr(value))
