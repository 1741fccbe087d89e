"""Whether chains have mixed: what is watched, its scores, the judgement, and that in words."""
