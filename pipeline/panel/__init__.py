"""Displays in a scene: their bake, and whether they can be read."""
