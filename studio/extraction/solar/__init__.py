"""Methods for cells under light."""
