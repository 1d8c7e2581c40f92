"""Runs the CUDA back end without a GPU: its kernels as C++, and its launch code over a stand-in for CuPy."""
