"""The whole analysis of one recording, with its tests and its result."""

from ..._moved import public_object as __getattr__  # noqa: F401
