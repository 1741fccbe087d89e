"""A chain's whole state on the disk."""
