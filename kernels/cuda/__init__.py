"""Kernels for NVIDIA GPUs, run by CuPy."""
