"""Photographs, masks and float maps."""
