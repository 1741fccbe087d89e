"""The run folder and its tree sequences. This alone knows their format, to write and to read."""
