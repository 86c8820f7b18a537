"""A rig's lenses, light and surface."""
