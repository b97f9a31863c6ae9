"""Figures. Results call these through their ``plot`` methods."""
