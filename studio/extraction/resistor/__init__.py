"""Methods for ohmic devices."""
