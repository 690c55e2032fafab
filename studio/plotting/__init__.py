"""Figures described once, drawn by matplotlib or plotly."""
