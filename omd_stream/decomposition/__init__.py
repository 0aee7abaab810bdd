"""The mathematics of one window: bases, projection, spectra, phase, search, trend."""
