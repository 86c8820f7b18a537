"""Fitting the cameras, the projectors and the surface together."""
