"""Subspaces, and the searches that place sources in them and link those."""
