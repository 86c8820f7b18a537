"""The path-traced picture that a bake is checked against. Start at `picture.py`."""
