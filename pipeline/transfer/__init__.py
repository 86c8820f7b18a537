"""Precomputed radiance transfer. Start at `bake.py`."""
