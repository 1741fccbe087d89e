"""The scan for selective sweeps: clades that are too young for the run's neutral history."""
