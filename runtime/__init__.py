"""Shows a build folder with OpenGL. Start at `renderer.py`."""
