"""Fitting a screen to triangulated points."""
