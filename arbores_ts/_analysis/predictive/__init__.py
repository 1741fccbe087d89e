"""Compare patterns in the data with those of data simulated from the fitted model."""
