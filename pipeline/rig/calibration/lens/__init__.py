"""Fitting a lens to what it saw. Start at `fit.py`."""
