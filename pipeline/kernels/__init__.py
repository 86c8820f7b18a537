"""Compiled code: numba, and Embree called from it. Importing a module here imports numba."""
