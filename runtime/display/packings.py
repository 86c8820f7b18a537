"""The ways to put both eyes on one display, in the order of shaders/stereo.frag.glsl."""

PACKINGS = ("side-by-side", "top-bottom", "anaglyph")
