"""Models declared as equations: from TOML to sympy to JAX."""
