"""Spectral coefficients, the choice of bins, and measures of coupling."""
