"""Cross-spectra, the GIM, and coupling between channels or regions."""
