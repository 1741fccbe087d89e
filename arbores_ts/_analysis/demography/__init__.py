"""In a run that learned a model of several demes, what the draws say of that model."""
