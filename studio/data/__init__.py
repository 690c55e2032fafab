"""The Dataset, and the readers that make one."""
