"""From columns as a file has them to what they mean: units, terminals, curves and flags."""
