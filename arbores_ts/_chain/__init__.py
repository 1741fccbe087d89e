"""The Markov chain: its plan, its start and its sweeps. It gives blocks to moves."""
