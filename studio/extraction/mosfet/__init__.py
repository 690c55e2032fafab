"""Methods for field-effect transistors."""
