"""The compiled side of a fit: residuals, Levenberg-Marquardt and optax."""
