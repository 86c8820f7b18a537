"""Reflections, traced by shaders and lit by the bake. Start at `views.py`."""
