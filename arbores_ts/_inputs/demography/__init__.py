"""Population size through time."""
