"""Recipes, batches, the workspace, reports and export."""
