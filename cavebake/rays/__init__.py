"""Ray tracing: Embree, called from compiled kernels. Importing a module here imports numba."""
