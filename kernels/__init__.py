"""Pixel loops and solvers. Only this package knows numba or CuPy."""
