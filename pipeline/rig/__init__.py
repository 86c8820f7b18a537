"""Projector rigs: their optics, maps, simulation and calibration."""
