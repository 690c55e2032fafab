"""The SQLite store, and loading saved results."""
