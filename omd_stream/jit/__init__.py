"""How kernels are compiled: all that touches numba's insides."""
