"""The summaries and the figures of the paper, for any run."""
