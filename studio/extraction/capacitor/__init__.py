"""Methods for capacitance against voltage."""
