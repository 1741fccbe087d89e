"""How kernels are compiled and cached, and the records and vectors that they use."""
