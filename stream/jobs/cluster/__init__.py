"""Spreading segments and batches over a Dask cluster."""
