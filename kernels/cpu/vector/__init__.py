"""How kernels are compiled, and the vector arithmetic that they are written in."""
