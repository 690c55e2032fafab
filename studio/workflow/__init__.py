"""Recipes, batches, stress series and measured runs."""
