"""What surrounds the scan bridge: its segments, its start, and the paper's files and outputs."""
