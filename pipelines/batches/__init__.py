"""Batches of runs on a Dask cluster, kept in a folder from which they resume."""
