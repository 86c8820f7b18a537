"""Generates the example's sources. Not part of the wheel."""
