"""Pieces of a bake on this machine's threads or on a Dask cluster. Only `client` loads Dask."""
