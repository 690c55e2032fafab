"""SPICE model cards, as foundries ship them: read, worked out for a size, and written again."""
