"""Channels, and the space that data and lead field share."""

from ..._moved import forward_from

__getattr__ = forward_from(__name__)  # this was a module once
