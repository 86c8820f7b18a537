"""Lights. Start at `bake.py`."""
