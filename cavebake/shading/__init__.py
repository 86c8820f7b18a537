"""Materials, transfer vectors and relighting. Nothing here needs numba."""
