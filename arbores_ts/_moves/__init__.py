"""The MCMC moves, in numba. Each leaves the posterior exactly invariant."""
