"""Objective, start search, solvers, uncertainty and results."""
