"""Methods for junctions."""
