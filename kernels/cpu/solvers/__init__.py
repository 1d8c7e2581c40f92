"""The hot loops of the solvers."""
