"""One job from start to end: it reads, shares out the work, sweeps, saves and reports."""
