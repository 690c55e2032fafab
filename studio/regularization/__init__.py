"""The regularized curve and its derivatives."""
