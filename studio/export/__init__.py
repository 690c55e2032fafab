"""A model with its values, as an ngspice subcircuit or a Verilog-A module."""
