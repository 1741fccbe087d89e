"""Moves of one node's time: within a block, and for nodes that cross blocks."""
