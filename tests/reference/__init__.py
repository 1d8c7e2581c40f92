"""Float64 versions of the methods, written straight from the equations."""
