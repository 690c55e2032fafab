"""Noise: spectra as data, their components, and the methods that work on them."""
