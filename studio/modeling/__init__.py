"""Models as an interface, their wrappers and kernels. Each kind of model has a folder."""
