"""Spatial filters: beamformers, minimum norm and source separation."""
