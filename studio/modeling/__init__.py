"""From a declaration to sympy to JAX."""
