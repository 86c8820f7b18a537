"""Baking a display: its texels, its BRDF's tables, and names for the windows."""
