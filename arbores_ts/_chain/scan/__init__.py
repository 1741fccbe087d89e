"""What the chain needs for the scan bridge: its segments, its passes and its start."""
