"""Statistics of the draws, over the observed bases."""
