"""Instrument profiles: the commands, limits and sentinels that a driver needs, read from TOML."""
