"""Exact Bayesian sampling of ancestral recombination graphs."""
