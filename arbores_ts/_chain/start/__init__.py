"""The state with which a chain starts."""
