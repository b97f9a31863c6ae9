"""Epochs as samples, conditions, independent blocks and spectra."""

from ..._moved import forward_from

__getattr__ = forward_from(__name__)  # this was a module once
