"""Methods for bipolar transistors."""
