"""How a state of the chain becomes a tree sequence, and what its metadata say."""
