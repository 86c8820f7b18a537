"""Thin wrappers of OpenGL objects. They know nothing of scenes or rigs."""
