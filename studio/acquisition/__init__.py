"""Measurement plans, instrument drivers and the simulated bench."""
