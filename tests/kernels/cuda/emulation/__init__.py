"""Stand-ins for a card, for CuPy and for NVDEC."""
