"""Warp and blend maps. Start at `bake.py`."""
