"""Trees, paths, the prior and the likelihood, in numba. No I/O, MPI or tskit."""
