"""The steps of a sweep. Each has a plan, which `planning.py` lists, and a rank's part in it."""
