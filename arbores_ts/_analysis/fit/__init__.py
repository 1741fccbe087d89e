"""Whether the model explains the data, by the trees' predictions and by simulations."""
