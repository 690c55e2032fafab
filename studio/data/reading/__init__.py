"""From a file, a frame or arrays to a Dataset: formats, names, roles and quality."""
