"""Compact models: from Verilog-A source to a graph of arithmetic that numpy runs, with exact derivatives."""
