"""Fitting a compact model: from its card, over sizes, biases and temperatures at once."""
