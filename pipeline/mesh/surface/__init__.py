"""The triangles that cleaning works on, and their measures."""
