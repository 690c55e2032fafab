"""Classical extraction methods and noise analysis."""
