"""What the subjects of a study share, and where they differ."""

from ..._moved import public_object as __getattr__  # noqa: F401
