"""The faces that carry light: well shaped, as fine as it needs, and cut where other parts meet."""
