"""What an analysis is made of: the choice of a model, the cross-check of figures, and its sheet."""
