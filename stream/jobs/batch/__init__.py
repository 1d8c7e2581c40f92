"""Converting many files: finding them, naming their outputs, and running them in parallel."""
