"""The `studio` command: one module a sub-command, with no numerics."""
