"""`cavebake view`. Start at `loop.py`."""
