"""A bench in software: instruments that speak their own protocols, wired to a model of a device."""
